"""Stands in for a pager: prints a line for each of Alertmanager's notifications, and keeps them.

python webhook.py FILE
"""

import json
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer


class Pager(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        notification = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        with open(sys.argv[1], "a") as file:
            print(json.dumps({"path": self.path, **notification}), file=file)
        for alert in notification["alerts"]:
            notes = alert["annotations"]
            print(f"{alert['status']}: {notes['summary']}", notes.get("link", ""), flush=True)
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


server = HTTPServer(("127.0.0.1", 5001), Pager)
print("Waiting for notifications.", flush=True)
server.serve_forever()
