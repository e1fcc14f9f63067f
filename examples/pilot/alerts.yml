# Prometheus alerts for a pilot, as docs/operating/pilot.md sets one up. They expect the job name `droopline`.
# DrooplinePlanIsOld allows the default period of 15 minutes, and 5 more.
groups:
  - name: droopline
    rules:
      - alert: DrooplineNoLeader
        expr: max by (feeder) (droopline_leader) == 0 or absent(droopline_leader)
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "No optimizer leads {{ or $labels.feeder `any feeder` }}, so no plans are made."

      - alert: DrooplineTwoLeaders
        expr: sum by (feeder) (droopline_leader) > 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "Two optimizers lead {{ $labels.feeder }}. Check that both use one broker."

      - alert: DrooplineStopUnconfirmed
        expr: droopline_stop_unconfirmed > 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "Batteries of {{ $labels.feeder }} have not confirmed a stop, and may be running."

      - alert: DrooplinePlanIsOld
        expr: droopline_plan_age_seconds > 1200 and droopline_leader == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.feeder }} has had no new plan for 20 minutes. Its status says why."

      - alert: DrooplineNoPlan
        expr: (droopline_leader == 1 and droopline_stopped == 0) unless droopline_plan_age_seconds
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.feeder }} is not stopped, and has no plan. Its status says why."

      - alert: DrooplineDuplicateId
        expr: droopline_duplicate_ids > 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "Two agents on {{ $labels.feeder }} use one battery's id."

      - alert: DrooplineStoreFault
        expr: droopline_store_fault == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} cannot write its store, and refuses readings."

      - alert: DrooplineBrokerLost
        expr: droopline_broker_connected == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} has no broker, so it cannot send a stop."

      - alert: DrooplineTrimFails
        expr: droopline_trim_fault == 1
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "The trim of {{ $labels.feeder }} does not run, so its limits are not held."

      - alert: DrooplineMonitorSilent
        expr: droopline_monitor_silent == 1 and droopline_leader == 1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "The substation monitor of {{ $labels.feeder }} is silent, so the trim backs off."

      - alert: DrooplineSensorIgnored
        expr: droopline_sensors_ignored > 0
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "The trim ignores a sensor on {{ $labels.feeder }}. The status names it."

      - alert: DrooplinePhaseDoubted
        expr: droopline_phases_doubted > 0
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: "A recorded phase on {{ $labels.feeder }} looks wrong. The status names the agent."

      - alert: DrooplineOptimizerDown
        expr: up{job="droopline"} == 0
        for: 2m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} does not answer, or refuses Prometheus's token."

      - alert: DrooplineFleetStopped
        expr: droopline_stopped == 1
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.feeder }} has been stopped for an hour."

      - alert: DrooplineAgentsCutOff
        expr: droopline_agents_cut_off > 0 and droopline_leader == 1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "Plans do not reach some batteries of {{ $labels.feeder }}."

      - alert: DrooplineAgentsFlap
        expr: droopline_agents_held_down > 0
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: "Some links on {{ $labels.feeder }} keep dropping."

      - alert: DrooplineAgentClockWrong
        expr: droopline_agent_clock_error_seconds > 60
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "An agent's clock on {{ $labels.feeder }} is over a minute wrong."

      - alert: DrooplineReadingsSetAside
        expr: increase(droopline_readings_set_aside_total[1h]) > 0
        labels: {severity: ticket}
        annotations:
          summary: "Meter readings of {{ $labels.feeder }} were set aside. The plan's notes name them."

      - alert: DrooplineChargeSetAside
        expr: droopline_charges_set_aside > 0
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "A battery of {{ $labels.feeder }} reports a charge that it cannot hold."

      - alert: DrooplineStoreDamaged
        expr: droopline_store_damaged_records > 0
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} skipped damaged records. Its log names them."
