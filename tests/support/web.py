import json
import urllib.error
import urllib.request

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def get(port, path, method="GET"):
    """The status and body from a server on loopback; status 0 if it is not up."""
    try:
        request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", method=method)
        with _DIRECT.open(request, timeout=20) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def get_json(port, path):
    status, body = get(port, path)
    return json.loads(body) if status == 200 else {}


def metric(port, name):
    """The sum over its series."""
    lines = [line.rpartition(" ") for line in get(port, "/metrics")[1].splitlines()]
    values = [float(value) for series, _, value in lines if series.partition("{")[0] == name]
    return sum(values) if values else None
