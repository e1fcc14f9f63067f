# Written by scripts/generate_asyncapi.py.
asyncapi: 3.0.0
info:
  title: Droopline
  version: '1'
  description: See protocol.md.
servers:
  local:
    host: 127.0.0.1:1883
    protocol: mqtt
    protocolVersion: 3.1.1
channels:
  clock:
    address: droopline/v1/{feeder}/clock
    parameters:
      feeder:
        description: The scenario's name.
    messages:
      Clock:
        name: droopline.v1.Clock
        contentType: application/x-protobuf
        summary: Defined in ../proto/droopline/v1/messages.proto. At most 4194304
          bytes.
  meters:
    address: droopline/v1/{feeder}/meters
    parameters:
      feeder:
        description: The scenario's name.
    messages:
      MeterReadings:
        name: droopline.v1.MeterReadings
        contentType: application/x-protobuf
        summary: Defined in ../proto/droopline/v1/messages.proto. At most 4194304
          bytes.
  grid:
    address: droopline/v1/{feeder}/grid
    parameters:
      feeder:
        description: The scenario's name.
    messages:
      GridState:
        name: droopline.v1.GridState
        contentType: application/x-protobuf
        summary: Defined in ../proto/droopline/v1/messages.proto. At most 4194304
          bytes.
  command:
    address: droopline/v1/{feeder}/command
    parameters:
      feeder:
        description: The scenario's name.
    messages:
      SimulatorCommand:
        name: droopline.v1.SimulatorCommand
        contentType: application/x-protobuf
        summary: Defined in ../proto/droopline/v1/messages.proto. At most 4194304
          bytes.
  report:
    address: droopline/v1/{feeder}/report
    parameters:
      feeder:
        description: The scenario's name.
    messages:
      ReportRequest:
        name: droopline.v1.ReportRequest
        contentType: application/x-protobuf
        summary: Defined in ../proto/droopline/v1/messages.proto. At most 4194304
          bytes.
  gains:
    address: droopline/v1/{feeder}/battery/{battery}/gains
    parameters:
      feeder:
        description: The scenario's name.
      battery:
        description: The battery's id.
    messages:
      GainSchedule:
        name: droopline.v1.GainSchedule
        contentType: application/x-protobuf
        summary: Defined in ../proto/droopline/v1/messages.proto. At most 262144 bytes.
  gains_json:
    address: droopline/v1/{feeder}/battery/{battery}/gains.json
    parameters:
      feeder:
        description: The scenario's name.
      battery:
        description: The battery's id.
    messages:
      GainSchedule:
        name: droopline.v1.GainSchedule
        contentType: application/json
        summary: Defined in ../proto/droopline/v1/messages.proto. At most 262144 bytes.
  measurement:
    address: droopline/v1/{feeder}/battery/{battery}/measurement
    parameters:
      feeder:
        description: The scenario's name.
      battery:
        description: The battery's id.
    messages:
      Measurement:
        name: droopline.v1.Measurement
        contentType: application/x-protobuf
        summary: Defined in ../proto/droopline/v1/messages.proto. At most 262144 bytes.
  power:
    address: droopline/v1/{feeder}/battery/{battery}/power
    parameters:
      feeder:
        description: The scenario's name.
      battery:
        description: The battery's id.
    messages:
      Power:
        name: droopline.v1.Power
        contentType: application/x-protobuf
        summary: Defined in ../proto/droopline/v1/messages.proto. At most 262144 bytes.
  status:
    address: droopline/v1/{feeder}/battery/{battery}/status
    parameters:
      feeder:
        description: The scenario's name.
      battery:
        description: The battery's id.
    messages:
      Status:
        name: droopline.v1.Status
        contentType: application/x-protobuf
        summary: Defined in ../proto/droopline/v1/messages.proto. At most 262144 bytes.
  trim:
    address: droopline/v1/{feeder}/battery/{battery}/trim
    parameters:
      feeder:
        description: The scenario's name.
      battery:
        description: The battery's id.
    messages:
      Trim:
        name: droopline.v1.Trim
        contentType: application/x-protobuf
        summary: Defined in ../proto/droopline/v1/messages.proto. At most 262144 bytes.
  substation:
    address: droopline/v1/{feeder}/substation
    parameters:
      feeder:
        description: The scenario's name.
    messages:
      Substation:
        name: droopline.v1.Substation
        contentType: application/x-protobuf
        summary: Defined in ../proto/droopline/v1/messages.proto. At most 4194304
          bytes.
  substation_json:
    address: droopline/v1/{feeder}/substation.json
    parameters:
      feeder:
        description: The scenario's name.
    messages:
      Substation:
        name: droopline.v1.Substation
        contentType: application/json
        summary: Defined in ../proto/droopline/v1/messages.proto. At most 4194304
          bytes.
  round:
    address: droopline/v1/{feeder}/round
    parameters:
      feeder:
        description: The scenario's name.
    messages:
      TrimRound:
        name: droopline.v1.TrimRound
        contentType: application/x-protobuf
        summary: Defined in ../proto/droopline/v1/messages.proto. At most 4194304
          bytes.
  lease:
    address: droopline/v1/{feeder}/lease
    parameters:
      feeder:
        description: The scenario's name.
    messages:
      Lease:
        name: droopline.v1.Lease
        contentType: application/x-protobuf
        summary: Defined in ../proto/droopline/v1/messages.proto. At most 4194304
          bytes.
  orders:
    address: droopline/v1/{feeder}/orders
    parameters:
      feeder:
        description: The scenario's name.
    messages:
      OperatorOrders:
        name: droopline.v1.OperatorOrders
        contentType: application/x-protobuf
        summary: Defined in ../proto/droopline/v1/messages.proto. At most 4194304
          bytes.
  handover:
    address: droopline/v1/{feeder}/handover
    parameters:
      feeder:
        description: The scenario's name.
    messages:
      Handover:
        name: droopline.v1.Handover
        contentType: application/x-protobuf
        summary: Defined in ../proto/droopline/v1/messages.proto. At most 4194304
          bytes.
operations:
  simulator_sends_clock:
    action: send
    channel:
      $ref: '#/channels/clock'
    bindings:
      mqtt:
        qos: 1
        retain: true
  simulator_sends_meters:
    action: send
    channel:
      $ref: '#/channels/meters'
    bindings:
      mqtt:
        qos: 1
        retain: false
  simulator_sends_grid:
    action: send
    channel:
      $ref: '#/channels/grid'
    bindings:
      mqtt:
        qos: 0
        retain: false
  optimizer_sends_command:
    action: send
    channel:
      $ref: '#/channels/command'
    bindings:
      mqtt:
        qos: 1
        retain: false
  optimizer_sends_report:
    action: send
    channel:
      $ref: '#/channels/report'
    bindings:
      mqtt:
        qos: 1
        retain: false
  optimizer_sends_gains:
    action: send
    channel:
      $ref: '#/channels/gains'
    bindings:
      mqtt:
        qos: 1
        retain: true
  optimizer_sends_gains_json:
    action: send
    channel:
      $ref: '#/channels/gains_json'
    bindings:
      mqtt:
        qos: 1
        retain: true
  simulator_sends_measurement:
    action: send
    channel:
      $ref: '#/channels/measurement'
    bindings:
      mqtt:
        qos: 0
        retain: false
  agent_sends_power:
    action: send
    channel:
      $ref: '#/channels/power'
    bindings:
      mqtt:
        qos: 0
        retain: false
  agent_sends_status:
    action: send
    channel:
      $ref: '#/channels/status'
    bindings:
      mqtt:
        qos: 1
        retain: true
  optimizer_sends_trim:
    action: send
    channel:
      $ref: '#/channels/trim'
    bindings:
      mqtt:
        qos: 0
        retain: false
  monitor_sends_substation:
    action: send
    channel:
      $ref: '#/channels/substation'
    bindings:
      mqtt:
        qos: 0
        retain: false
  monitor_sends_substation_json:
    action: send
    channel:
      $ref: '#/channels/substation_json'
    bindings:
      mqtt:
        qos: 0
        retain: false
  simulator_sends_round:
    action: send
    channel:
      $ref: '#/channels/round'
    bindings:
      mqtt:
        qos: 0
        retain: false
  optimizer_sends_lease:
    action: send
    channel:
      $ref: '#/channels/lease'
    bindings:
      mqtt:
        qos: 1
        retain: true
  optimizer_sends_orders:
    action: send
    channel:
      $ref: '#/channels/orders'
    bindings:
      mqtt:
        qos: 1
        retain: true
  optimizer_sends_handover:
    action: send
    channel:
      $ref: '#/channels/handover'
    bindings:
      mqtt:
        qos: 1
        retain: true
