"""-∇·(κ∇u) = 1 on the unit square, with u = 0 on its edge and a conductivity for each quarter."""

import numpy as np
import skfem
from skfem.helpers import dot, grad

NODES = 21
axis = np.linspace(0, 1, NODES)
basis = skfem.Basis(skfem.MeshQuad.init_tensor(axis, axis), skfem.ElementQuad1())
row_by_row = np.lexsort(basis.mesh.p)
load = skfem.LinearForm(lambda v, _: v).assemble(basis)


def solve(conductivities):
    @skfem.BilinearForm
    def stiffness(u, v, w):
        quarter = (w.x[0] > 0.5) + 2 * (w.x[1] > 0.5)
        return conductivities[quarter] * dot(grad(u), grad(v))

    u = skfem.solve(*skfem.condense(stiffness.assemble(basis), load, D=basis.get_dofs()))
    return {"temperature": u[row_by_row].reshape(NODES, NODES), "average": load @ u}
