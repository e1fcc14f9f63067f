"""The pilot's alert rules name real metrics, and fire when they should by Prometheus's own tool."""

import re
import subprocess

import yaml
from prometheus_client.parser import text_string_to_metric_families

from droopline.model.control import Control
from tests.support.needs import ROOT, need
from tests.support.optimizer import served

RULES_FILE = ROOT / "examples" / "pilot" / "alerts.yml"
RULES = yaml.safe_load(RULES_FILE.read_text())["groups"][0]["rules"]
NAMED = {name for rule in RULES for name in re.findall(r"droopline_\w+", rule["expr"])}
PERIOD_MINUTES = Control().period_minutes

# Each case changes a healthy leader, `a`, and its standby, `b`. None takes a series away.
HEALTHY = {(name, instance): "0x70" for name in NAMED for instance in "ab"} | {
    ("up", "a"): "1x70",
    ("up", "b"): "1x70",
    ("droopline_leader", "a"): "1x70",
    ("droopline_broker_connected", "a"): "1x70",
    ("droopline_broker_connected", "b"): "1x70",
    ("droopline_plan_age_seconds", "a"): " ".join([f"0+60x{PERIOD_MINUTES}"] * 5),
    ("droopline_plan_age_seconds", "b"): None,
}
CASES = {
    "": {},
    "NoLeader": {("droopline_leader", "a"): "0x70"},
    "TwoLeaders": {("droopline_leader", "b"): "1x70", ("droopline_plan_age_seconds", "b"): "0x70"},
    "StopUnconfirmed": {("droopline_stop_unconfirmed", "a"): "2x70"},
    "PlanIsOld": {("droopline_plan_age_seconds", "a"): "0+60x70"},
    "NoPlan": {("droopline_plan_age_seconds", "a"): None},
    "DuplicateId": {("droopline_duplicate_ids", "a"): "1x70"},
    "StoreFault": {("droopline_store_fault", "b"): "1x70"},
    "BrokerLost": {("droopline_broker_connected", "b"): "0x70"},
    "TrimFails": {("droopline_trim_fault", "a"): "1x70"},
    "MonitorSilent": {("droopline_monitor_silent", "a"): "1x70"},
    "SensorIgnored": {("droopline_sensors_ignored", "a"): "1x70"},
    "PhaseDoubted": {("droopline_phases_doubted", "a"): "2x70"},
    "OptimizerDown": {("up", "b"): "0x70"},
    "FleetStopped": {("droopline_stopped", "a"): "1x70", ("droopline_plan_age_seconds", "a"): None},
    "AgentsCutOff": {("droopline_agents_cut_off", "a"): "1x70"},
    "AgentsFlap": {("droopline_agents_held_down", "a"): "1x70"},
    "AgentClockWrong": {("droopline_agent_clock_error_seconds", "a"): "600x70"},
    "ReadingsSetAside": {("droopline_readings_set_aside_total", "a"): "0x30 1x40"},
    "ChargeSetAside": {("droopline_charges_set_aside", "a"): "1x70"},
    "StoreDamaged": {("droopline_store_damaged_records", "a"): "1x70"},
}


def promtool(*arguments):
    done = subprocess.run(
        [need("promtool"), *arguments], capture_output=True, text=True, timeout=120, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_metric_that_the_rules_name_is_exported(broker, tmp_path):
    with served(broker, tmp_path, clock="wall") as service:
        service.plan()
        families = text_string_to_metric_families(service.http.get("/metrics").text)
    assert NAMED
    assert NAMED - {sample.name for family in families for sample in family.samples} == set()


def test_promtool_accepts_the_pilots_configuration_and_its_rules(tmp_path):
    (config,) = re.findall(
        r"```yaml\n(.*?)```", (ROOT / "docs/operating/pilot.md").read_text(), re.S
    )
    (tmp_path / "prometheus.yml").write_text(config)
    (tmp_path / "prometheus.token").write_text("a-token\n")
    (tmp_path / RULES_FILE.name).write_text(RULES_FILE.read_text())
    promtool("check", "config", tmp_path / "prometheus.yml")


def test_each_fault_fires_its_own_alert_and_no_other(tmp_path):
    assert {f"Droopline{name}" for name in CASES if name} == {rule["alert"] for rule in RULES}
    tests = [
        {
            "name": alert or "healthy",
            "interval": "1m",
            "input_series": [
                {"series": f'{name}{{job="droopline",instance="{at}",feeder="f"}}', "values": to}
                for (name, at), to in (HEALTHY | changes).items()
                if to
            ],
            "promql_expr_test": [
                {
                    "expr": 'group by (alertname) (ALERTS{alertstate="firing"})',
                    "eval_time": "65m",
                    "exp_samples": [{"labels": f'{{alertname="Droopline{alert}"}}', "value": 1}]
                    if alert
                    else [],
                }
            ],
        }
        for alert, changes in CASES.items()
    ]
    path = tmp_path / "cases.yml"
    path.write_text(yaml.safe_dump({"rule_files": [str(RULES_FILE)], "tests": tests}))
    promtool("test", "rules", path)
