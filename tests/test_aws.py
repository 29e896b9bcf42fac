"""Ray's own node provider, with the files of deploy/, against moto's AWS in this process."""

import json
import re
import shlex
from fnmatch import fnmatchcase

import pytest
import yaml

from tests.support import ROOT, text_of

pytestmark = pytest.mark.slow

POLICY = json.loads(text_of(ROOT / "deploy/aws-head-policy.json"))["Statement"]
MY_ADDRESS = "192.0.2.7"
INSTANCE = "arn:aws:ec2:us-east-1:123456789012:instance/i-0"


def listed(value):
    return [value] if isinstance(value, str) else value


def is_granted(action, resource, context):
    """IAM's rule, for the parts of its language that the policy uses."""

    def applies(statement):
        patterns = listed(statement.get("Resource") or statement["NotResource"])
        matches = any(fnmatchcase(resource, pattern) for pattern in patterns)
        wanted = statement.get("Condition", {}).get("StringEquals", {})
        return (
            action in listed(statement["Action"])
            and matches == ("Resource" in statement)
            and wanted.items() <= context.items()
        )

    return any(map(applies, POLICY))


def needs(ec2, operation, given):
    """What AWS checks for a call: an action, a resource and the values of the condition keys."""
    action = f"ec2:{operation}"
    if operation == "RunInstances":
        (tags,) = [each["Tags"] for each in given["TagSpecifications"]]
        yield action, INSTANCE, {f"aws:RequestTag/{tag['Key']}": tag["Value"] for tag in tags}
        yield "ec2:CreateTags", INSTANCE, {"ec2:CreateAction": operation}
        yield action, INSTANCE.replace("instance/", "subnet/"), {}
        if "IamInstanceProfile" in given:
            yield "iam:PassRole", "*", {}
    elif names := given.get("Resources") or given.get("InstanceIds"):
        for name in names:
            tags = ec2.describe_tags(Filters=[{"Name": "resource-id", "Values": [name]}])["Tags"]
            yield action, INSTANCE, {f"aws:ResourceTag/{tag['Key']}": tag["Value"] for tag in tags}
    else:
        yield action, "*", {}


def make_security_group(ec2):
    """With the manual's own rules."""
    group = ec2.create_security_group(GroupName="wate-dist", Description="wate-dist")["GroupId"]
    manual = text_of(ROOT / "docs/clusters.md")
    for line in re.findall("authorize-security-group-ingress (.*)", manual):
        words = shlex.split(line.replace("YOUR-ADDRESS", MY_ADDRESS))
        given = dict(zip(words[::2], words[1::2], strict=True))
        rule = {"IpProtocol": given["--protocol"].replace("all", "-1")}
        if "--cidr" in given:
            rule |= dict.fromkeys(["FromPort", "ToPort"], int(given["--port"]))
            rule["IpRanges"] = [{"CidrIp": given["--cidr"]}]
        else:
            rule["UserIdGroupPairs"] = [{"GroupId": group}]
        ec2.authorize_security_group_ingress(GroupId=group, IpPermissions=[rule])
    return group


@pytest.fixture
def ec2(monkeypatch, tmp_path):
    import boto3
    from moto import mock_aws

    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("HOME", str(tmp_path))  # the launcher writes a key to ~/.ssh
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.delenv("AWS_ENDPOINT_URL", raising=False)
    with mock_aws():
        boto3.client("iam").create_instance_profile(InstanceProfileName="wate-dist-head")
        yield boto3.client("ec2", "us-east-1")


def test_a_clusters_life(ec2):
    from ray.autoscaler._private.aws.node_provider import AWSNodeProvider
    from ray.autoscaler._private.util import prepare_config

    text = text_of(ROOT / "deploy/aws-cluster.yaml")
    text = text.replace("YOUR-SECURITY-GROUP", make_security_group(ec2))
    image = ec2.describe_images()["Images"][0]["ImageId"]  # moto does not look one up in SSM
    config = prepare_config(yaml.safe_load(re.sub(r"resolve:ssm:\S+", image, text)))
    config = AWSNodeProvider.bootstrap_config(config)

    def start(provider, kind):
        own = config["available_node_types"][kind]["node_config"]
        (node,) = provider.create_node(own, {"ray-user-node-type": kind}, 1)
        return node

    head = start(AWSNodeProvider(config["provider"], config["cluster_name"]), "head")

    # From here on, the calls are those that the head's autoscaler makes under its role.
    provider, needed = AWSNodeProvider(config["provider"], config["cluster_name"]), []
    for resource in (provider.ec2, provider.ec2_fail_fast):
        resource.meta.client.meta.events.register(
            "provide-client-params",
            lambda params, model, **_: needed.extend(needs(ec2, model.name, params)),
        )
    worker = start(provider, "spot")
    assert set(provider.non_terminated_nodes({})) == {head, worker}
    provider.set_node_tags(worker, {"ray-node-status": "up-to-date"})
    assert provider.non_terminated_nodes({"ray-node-status": "up-to-date"}) == [worker]
    assert provider.internal_ip(worker) and provider.is_running(worker)
    provider.terminate_nodes([worker])

    (found,) = ec2.describe_instances(InstanceIds=[worker])["Reservations"][0]["Instances"]
    assert (found["State"]["Name"], found["InstanceLifecycle"]) == ("terminated", "spot")
    assert provider.non_terminated_nodes({}) == [head]

    actions = {action.removeprefix("ec2:") for action, _, _ in needed}
    assert actions >= {"RunInstances", "CreateTags", "DescribeInstances", "TerminateInstances"}
    assert [each for each in needed if not is_granted(*each)] == []
    assert not is_granted("ec2:TerminateInstances", INSTANCE, {})  # another cluster's

    groups = ec2.describe_security_groups()["SecurityGroups"]
    rules = [rule for group in groups for rule in group["IpPermissions"]]
    ranges = [each for rule in rules for each in rule["IpRanges"]]
    assert [each["CidrIp"] for each in ranges] == [f"{MY_ADDRESS}/32"]
