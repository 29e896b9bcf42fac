"""SeaweedFS as an S3 server on loopback, which checks credentials and can be restarted."""

import json
import subprocess
import sysconfig
from contextlib import ExitStack, suppress
from pathlib import Path

import botocore.session
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from tests.processes import free_ports, started, wait_for

BUCKET = "studies"
_PORTS = [
    f"{part}.port{kind}" for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")
]


class S3Server(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.ports = folder, dict(zip(_PORTS, free_ports(len(_PORTS)), strict=True))
        self.environment = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.ports['s3.port']}",
            "AWS_ACCESS_KEY_ID": "tester",
            "AWS_SECRET_ACCESS_KEY": "not-a-secret",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        keys = {"accessKey": "tester", "secretKey": "not-a-secret"}
        identity = {"name": "tester", "credentials": [keys], "actions": ["Admin"]}
        (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
        self.client = botocore.session.Session().create_client(
            "s3",
            "us-east-1",
            endpoint_url=self.environment["AWS_ENDPOINT_URL"],
            aws_access_key_id=keys["accessKey"],
            aws_secret_access_key=keys["secretKey"],
            config=Config(retries={"total_max_attempts": 1}),
        )

    def start(self):
        weed = Path(sysconfig.get_path("scripts"), "weed")
        options = ["-s3", "-ip=127.0.0.1", "-master.telemetry=false", f"-dir={self.folder}"]
        options += [f"-s3.config={self.folder}/s3.json", "-master.volumeSizeLimitMB=64"]
        options += ["-ip.bind=127.0.0.1", "-s3.port.iceberg=0", "-s3.port.lance=0"]
        options += [f"-{name}={port}" for name, port in self.ports.items()]
        self.process = self.enter_context(
            started(weed, "server", *options, cwd=self.folder, stderr=subprocess.DEVNULL)
        )
        wait_for(self._takes_writes)

    def _takes_writes(self):
        with suppress(BotoCoreError, ClientError):
            self.client.create_bucket(Bucket=BUCKET)
        with suppress(BotoCoreError, ClientError):
            return self.client.put_object(Bucket=BUCKET, Key="ready", Body=b"x" * 5000)
        return False
