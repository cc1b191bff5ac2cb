"""An identity provider on loopback, whose signed tokens the broker verifies."""

import base64
import hmac
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote

KEY = b"a key that only these tests know"
SECRET = "correct horse+41/="


def _spell(data):
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


JWKS = json.dumps({"keys": [{"kty": "oct", "kid": "1", "alg": "HS256", "k": _spell(KEY)}]})


def token(user="app", lifetime_s=3600, key=KEY):
    now = int(time.time())
    claims = {"sub": user, "aud": "kafka", "scope": "kafka", "iat": now, "exp": now + lifetime_s}
    signed = ".".join(_spell(json.dumps(part).encode()) for part in ({"alg": "HS256", "kid": "1"}, claims))
    return f"{signed}.{_spell(hmac.digest(key, signed.encode(), 'sha256'))}"


class Provider(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/token"
        self.lifetime_s = 3600
        self.takes_basic = True
        self.answer = None  # a status and a body, in place of a token
        self.issued = []
        self.forms = []
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def sasl(self, **changes):
        client = {"token_url": self.url, "client_id": "app", "client_secret": SECRET}
        return {"mechanism": "OAUTHBEARER", **client, **changes}

    def reply(self, authorization, form):
        self.forms.append(form)
        given = [form.get("client_id"), form.get("client_secret")]
        if authorization and self.takes_basic:
            given = [unquote(part) for part in base64.b64decode(authorization[6:]).decode().split(":")]
        if self.answer:
            return self.answer
        if given != ["app", SECRET] or form["grant_type"] != "client_credentials":
            return 401, json.dumps({"error": "invalid_client", "error_description": f"not {given[1]}"})
        self.issued.append(token("app", self.lifetime_s))
        return 200, json.dumps({"access_token": self.issued[-1], "expires_in": str(self.lifetime_s)})


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        status, body = self.server.reply(self.headers["Authorization"], form)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass
