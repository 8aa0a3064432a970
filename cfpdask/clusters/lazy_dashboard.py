"""Dask's dashboard, set up at its first visit: importing Bokeh is a fifth of a study's start."""

from typing import Any

from tornado import web

from .groups_page import mend_groups_page


class _FirstVisit(web.RequestHandler):
    def initialize(self, scheduler: Any) -> None:
        self._scheduler = scheduler

    def get(self) -> None:
        from distributed.dashboard.scheduler import connect

        scheduler, waiting = self._scheduler, self._scheduler.http_application.applications
        if self.application in waiting:
            waiting.remove(self.application)
            connect(scheduler.http_application, scheduler.http_server, scheduler)
            mend_groups_page()
        self.redirect("/" + (self.request.uri or "").lstrip("/\\"))


def defer_dashboard(scheduler: Any) -> None:
    """For a scheduler of this process that was started with dashboard=False."""
    catch_all = web.Application([(r".*", _FirstVisit, {"scheduler": scheduler})])
    scheduler.http_application.add_application(catch_all)
