"""A WSGI app with three routes. Times are lognormal, and SLOWNESS multiplies them."""

import os
import random
import time

SIGMA = 0.5
MEAN_SECONDS = {"/health": 0, "/page": 0.3, "/report": 2.25}


def application(environ, start_response):
    mean = MEAN_SECONDS[environ["PATH_INFO"]] * float(os.environ["SLOWNESS"])
    time.sleep(mean * random.lognormvariate(-SIGMA**2 / 2, SIGMA))
    start_response("200 OK", [("Content-Length", "5")])
    return [b"done\n"]
