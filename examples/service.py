"""Find out which requests a small web service refuses. Needs the `http` extra."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import samcal


class Uploads(BaseHTTPRequestHandler):
    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if request["plan"] == "free" and request["megabytes"] > 250:
            self.send_response(413)
        else:
            self.send_response(403 if request["public"] and not request["verified"] else 200)
        self.end_headers()

    def log_message(self, *_):
        pass


with ThreadingHTTPServer(("127.0.0.1", 0), Uploads) as server:
    threading.Thread(target=server.serve_forever, daemon=True).start()
    features = {
        "plan": ["free", "team", "enterprise"],
        "megabytes": range(1, 100_001),
        **{name: [False, True] for name in ("public", "verified", "compressed")},
    }
    result = samcal.learn(
        samcal.Http(f"http://127.0.0.1:{server.server_port}/", rate=500), features
    )
    server.shutdown()

print(result)
