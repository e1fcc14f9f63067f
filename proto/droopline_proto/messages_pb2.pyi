import datetime

from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Clock(_message.Message):
    __slots__ = ("run_id", "time", "speed", "paused", "lockstep", "start", "finished", "plan_request")
    RUN_ID_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    SPEED_FIELD_NUMBER: _ClassVar[int]
    PAUSED_FIELD_NUMBER: _ClassVar[int]
    LOCKSTEP_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    FINISHED_FIELD_NUMBER: _ClassVar[int]
    PLAN_REQUEST_FIELD_NUMBER: _ClassVar[int]
    run_id: str
    time: _timestamp_pb2.Timestamp
    speed: float
    paused: bool
    lockstep: bool
    start: _timestamp_pb2.Timestamp
    finished: bool
    plan_request: PlanRequest
    def __init__(self, run_id: _Optional[str] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., speed: _Optional[float] = ..., paused: _Optional[bool] = ..., lockstep: _Optional[bool] = ..., start: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., finished: _Optional[bool] = ..., plan_request: _Optional[_Union[PlanRequest, _Mapping]] = ...) -> None: ...

class PlanRequest(_message.Message):
    __slots__ = ("charge_kwh", "taps", "batteries", "capabilities")
    class ChargeKwhEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class TapsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class CapabilitiesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Capabilities
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Capabilities, _Mapping]] = ...) -> None: ...
    CHARGE_KWH_FIELD_NUMBER: _ClassVar[int]
    TAPS_FIELD_NUMBER: _ClassVar[int]
    BATTERIES_FIELD_NUMBER: _ClassVar[int]
    CAPABILITIES_FIELD_NUMBER: _ClassVar[int]
    charge_kwh: _containers.ScalarMap[str, float]
    taps: _containers.ScalarMap[str, float]
    batteries: _containers.RepeatedCompositeFieldContainer[BatteryState]
    capabilities: _containers.MessageMap[str, Capabilities]
    def __init__(self, charge_kwh: _Optional[_Mapping[str, float]] = ..., taps: _Optional[_Mapping[str, float]] = ..., batteries: _Optional[_Iterable[_Union[BatteryState, _Mapping]]] = ..., capabilities: _Optional[_Mapping[str, Capabilities]] = ...) -> None: ...

class PlanReady(_message.Message):
    __slots__ = ("run_id", "time", "plan_id", "trim_period_s")
    RUN_ID_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    PLAN_ID_FIELD_NUMBER: _ClassVar[int]
    TRIM_PERIOD_S_FIELD_NUMBER: _ClassVar[int]
    run_id: str
    time: _timestamp_pb2.Timestamp
    plan_id: str
    trim_period_s: float
    def __init__(self, run_id: _Optional[str] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., plan_id: _Optional[str] = ..., trim_period_s: _Optional[float] = ...) -> None: ...

class TrimRound(_message.Message):
    __slots__ = ("run_id", "tick", "time", "samples", "substation", "trims")
    class SamplesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Sample
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Sample, _Mapping]] = ...) -> None: ...
    class TrimsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Trim
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Trim, _Mapping]] = ...) -> None: ...
    RUN_ID_FIELD_NUMBER: _ClassVar[int]
    TICK_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    SUBSTATION_FIELD_NUMBER: _ClassVar[int]
    TRIMS_FIELD_NUMBER: _ClassVar[int]
    run_id: str
    tick: int
    time: _timestamp_pb2.Timestamp
    samples: _containers.MessageMap[str, Sample]
    substation: Substation
    trims: _containers.MessageMap[str, Trim]
    def __init__(self, run_id: _Optional[str] = ..., tick: _Optional[int] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., samples: _Optional[_Mapping[str, Sample]] = ..., substation: _Optional[_Union[Substation, _Mapping]] = ..., trims: _Optional[_Mapping[str, Trim]] = ...) -> None: ...

class Substation(_message.Message):
    __slots__ = ("run_id", "p_kw", "q_kvar")
    RUN_ID_FIELD_NUMBER: _ClassVar[int]
    P_KW_FIELD_NUMBER: _ClassVar[int]
    Q_KVAR_FIELD_NUMBER: _ClassVar[int]
    run_id: str
    p_kw: _containers.RepeatedScalarFieldContainer[float]
    q_kvar: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, run_id: _Optional[str] = ..., p_kw: _Optional[_Iterable[float]] = ..., q_kvar: _Optional[_Iterable[float]] = ...) -> None: ...

class MeterReadings(_message.Message):
    __slots__ = ("run_id", "start", "end", "customers", "taps")
    class TapsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    RUN_ID_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    END_FIELD_NUMBER: _ClassVar[int]
    CUSTOMERS_FIELD_NUMBER: _ClassVar[int]
    TAPS_FIELD_NUMBER: _ClassVar[int]
    run_id: str
    start: _timestamp_pb2.Timestamp
    end: _timestamp_pb2.Timestamp
    customers: _containers.RepeatedCompositeFieldContainer[CustomerReading]
    taps: _containers.ScalarMap[str, float]
    def __init__(self, run_id: _Optional[str] = ..., start: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., end: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., customers: _Optional[_Iterable[_Union[CustomerReading, _Mapping]]] = ..., taps: _Optional[_Mapping[str, float]] = ...) -> None: ...

class CustomerReading(_message.Message):
    __slots__ = ("customer", "p_kw", "q_kvar", "pv_kw")
    CUSTOMER_FIELD_NUMBER: _ClassVar[int]
    P_KW_FIELD_NUMBER: _ClassVar[int]
    Q_KVAR_FIELD_NUMBER: _ClassVar[int]
    PV_KW_FIELD_NUMBER: _ClassVar[int]
    customer: str
    p_kw: float
    q_kvar: float
    pv_kw: float
    def __init__(self, customer: _Optional[str] = ..., p_kw: _Optional[float] = ..., q_kvar: _Optional[float] = ..., pv_kw: _Optional[float] = ...) -> None: ...

class BatteryState(_message.Message):
    __slots__ = ("battery", "p_kw", "q_kvar", "charge_kwh", "voltage_pu", "available_kva", "silent")
    BATTERY_FIELD_NUMBER: _ClassVar[int]
    P_KW_FIELD_NUMBER: _ClassVar[int]
    Q_KVAR_FIELD_NUMBER: _ClassVar[int]
    CHARGE_KWH_FIELD_NUMBER: _ClassVar[int]
    VOLTAGE_PU_FIELD_NUMBER: _ClassVar[int]
    AVAILABLE_KVA_FIELD_NUMBER: _ClassVar[int]
    SILENT_FIELD_NUMBER: _ClassVar[int]
    battery: str
    p_kw: float
    q_kvar: float
    charge_kwh: float
    voltage_pu: float
    available_kva: float
    silent: bool
    def __init__(self, battery: _Optional[str] = ..., p_kw: _Optional[float] = ..., q_kvar: _Optional[float] = ..., charge_kwh: _Optional[float] = ..., voltage_pu: _Optional[float] = ..., available_kva: _Optional[float] = ..., silent: _Optional[bool] = ...) -> None: ...

class GridState(_message.Message):
    __slots__ = ("run_id", "tick", "time", "actual", "idle", "batteries", "taps", "source_pu", "missed_ticks", "missed_answers", "disturbances", "stalled", "battery_throughput_kwh", "battery_loss_kwh", "self_consumption")
    class TapsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    RUN_ID_FIELD_NUMBER: _ClassVar[int]
    TICK_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    ACTUAL_FIELD_NUMBER: _ClassVar[int]
    IDLE_FIELD_NUMBER: _ClassVar[int]
    BATTERIES_FIELD_NUMBER: _ClassVar[int]
    TAPS_FIELD_NUMBER: _ClassVar[int]
    SOURCE_PU_FIELD_NUMBER: _ClassVar[int]
    MISSED_TICKS_FIELD_NUMBER: _ClassVar[int]
    MISSED_ANSWERS_FIELD_NUMBER: _ClassVar[int]
    DISTURBANCES_FIELD_NUMBER: _ClassVar[int]
    STALLED_FIELD_NUMBER: _ClassVar[int]
    BATTERY_THROUGHPUT_KWH_FIELD_NUMBER: _ClassVar[int]
    BATTERY_LOSS_KWH_FIELD_NUMBER: _ClassVar[int]
    SELF_CONSUMPTION_FIELD_NUMBER: _ClassVar[int]
    run_id: str
    tick: int
    time: _timestamp_pb2.Timestamp
    actual: Flow
    idle: Flow
    batteries: _containers.RepeatedCompositeFieldContainer[BatteryState]
    taps: _containers.ScalarMap[str, float]
    source_pu: float
    missed_ticks: int
    missed_answers: int
    disturbances: _containers.RepeatedCompositeFieldContainer[SimulatorCommand]
    stalled: _containers.RepeatedScalarFieldContainer[str]
    battery_throughput_kwh: float
    battery_loss_kwh: float
    self_consumption: Flow
    def __init__(self, run_id: _Optional[str] = ..., tick: _Optional[int] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., actual: _Optional[_Union[Flow, _Mapping]] = ..., idle: _Optional[_Union[Flow, _Mapping]] = ..., batteries: _Optional[_Iterable[_Union[BatteryState, _Mapping]]] = ..., taps: _Optional[_Mapping[str, float]] = ..., source_pu: _Optional[float] = ..., missed_ticks: _Optional[int] = ..., missed_answers: _Optional[int] = ..., disturbances: _Optional[_Iterable[_Union[SimulatorCommand, _Mapping]]] = ..., stalled: _Optional[_Iterable[str]] = ..., battery_throughput_kwh: _Optional[float] = ..., battery_loss_kwh: _Optional[float] = ..., self_consumption: _Optional[_Union[Flow, _Mapping]] = ...) -> None: ...

class Flow(_message.Message):
    __slots__ = ("voltage_pu", "line_loss_kw", "substation_kw", "substation_kvar", "line_loss_kwh", "peak_substation_kva", "min_voltage_pu", "max_voltage_pu", "owner_bill", "unmet_limit_minutes")
    VOLTAGE_PU_FIELD_NUMBER: _ClassVar[int]
    LINE_LOSS_KW_FIELD_NUMBER: _ClassVar[int]
    SUBSTATION_KW_FIELD_NUMBER: _ClassVar[int]
    SUBSTATION_KVAR_FIELD_NUMBER: _ClassVar[int]
    LINE_LOSS_KWH_FIELD_NUMBER: _ClassVar[int]
    PEAK_SUBSTATION_KVA_FIELD_NUMBER: _ClassVar[int]
    MIN_VOLTAGE_PU_FIELD_NUMBER: _ClassVar[int]
    MAX_VOLTAGE_PU_FIELD_NUMBER: _ClassVar[int]
    OWNER_BILL_FIELD_NUMBER: _ClassVar[int]
    UNMET_LIMIT_MINUTES_FIELD_NUMBER: _ClassVar[int]
    voltage_pu: _containers.RepeatedScalarFieldContainer[float]
    line_loss_kw: float
    substation_kw: float
    substation_kvar: float
    line_loss_kwh: float
    peak_substation_kva: float
    min_voltage_pu: float
    max_voltage_pu: float
    owner_bill: float
    unmet_limit_minutes: float
    def __init__(self, voltage_pu: _Optional[_Iterable[float]] = ..., line_loss_kw: _Optional[float] = ..., substation_kw: _Optional[float] = ..., substation_kvar: _Optional[float] = ..., line_loss_kwh: _Optional[float] = ..., peak_substation_kva: _Optional[float] = ..., min_voltage_pu: _Optional[float] = ..., max_voltage_pu: _Optional[float] = ..., owner_bill: _Optional[float] = ..., unmet_limit_minutes: _Optional[float] = ...) -> None: ...

class SimulatorCommand(_message.Message):
    __slots__ = ("run_id", "speed", "pause", "cloud", "ev", "tap_change", "link_loss", "plan_ready", "trim_round")
    RUN_ID_FIELD_NUMBER: _ClassVar[int]
    SPEED_FIELD_NUMBER: _ClassVar[int]
    PAUSE_FIELD_NUMBER: _ClassVar[int]
    CLOUD_FIELD_NUMBER: _ClassVar[int]
    EV_FIELD_NUMBER: _ClassVar[int]
    TAP_CHANGE_FIELD_NUMBER: _ClassVar[int]
    LINK_LOSS_FIELD_NUMBER: _ClassVar[int]
    PLAN_READY_FIELD_NUMBER: _ClassVar[int]
    TRIM_ROUND_FIELD_NUMBER: _ClassVar[int]
    run_id: str
    speed: float
    pause: bool
    cloud: Cloud
    ev: EvCharge
    tap_change: TapChange
    link_loss: LinkLoss
    plan_ready: PlanReady
    trim_round: TrimRound
    def __init__(self, run_id: _Optional[str] = ..., speed: _Optional[float] = ..., pause: _Optional[bool] = ..., cloud: _Optional[_Union[Cloud, _Mapping]] = ..., ev: _Optional[_Union[EvCharge, _Mapping]] = ..., tap_change: _Optional[_Union[TapChange, _Mapping]] = ..., link_loss: _Optional[_Union[LinkLoss, _Mapping]] = ..., plan_ready: _Optional[_Union[PlanReady, _Mapping]] = ..., trim_round: _Optional[_Union[TrimRound, _Mapping]] = ...) -> None: ...

class Cloud(_message.Message):
    __slots__ = ("cover", "duration_s")
    COVER_FIELD_NUMBER: _ClassVar[int]
    DURATION_S_FIELD_NUMBER: _ClassVar[int]
    cover: float
    duration_s: float
    def __init__(self, cover: _Optional[float] = ..., duration_s: _Optional[float] = ...) -> None: ...

class EvCharge(_message.Message):
    __slots__ = ("customer", "p_kw", "duration_s")
    CUSTOMER_FIELD_NUMBER: _ClassVar[int]
    P_KW_FIELD_NUMBER: _ClassVar[int]
    DURATION_S_FIELD_NUMBER: _ClassVar[int]
    customer: str
    p_kw: float
    duration_s: float
    def __init__(self, customer: _Optional[str] = ..., p_kw: _Optional[float] = ..., duration_s: _Optional[float] = ...) -> None: ...

class TapChange(_message.Message):
    __slots__ = ("step_pu", "duration_s")
    STEP_PU_FIELD_NUMBER: _ClassVar[int]
    DURATION_S_FIELD_NUMBER: _ClassVar[int]
    step_pu: float
    duration_s: float
    def __init__(self, step_pu: _Optional[float] = ..., duration_s: _Optional[float] = ...) -> None: ...

class LinkLoss(_message.Message):
    __slots__ = ("battery", "duration_s")
    BATTERY_FIELD_NUMBER: _ClassVar[int]
    DURATION_S_FIELD_NUMBER: _ClassVar[int]
    battery: str
    duration_s: float
    def __init__(self, battery: _Optional[str] = ..., duration_s: _Optional[float] = ...) -> None: ...

class Gains(_message.Message):
    __slots__ = ("alpha_kw_per_pu2", "beta_kvar_per_pu2", "p0_kw", "q0_kvar", "reference_pu", "meter_low_kw", "meter_high_kw", "deadband_below_pu", "deadband_above_pu", "floor_kwh", "ceiling_kwh", "approach_kw")
    ALPHA_KW_PER_PU2_FIELD_NUMBER: _ClassVar[int]
    BETA_KVAR_PER_PU2_FIELD_NUMBER: _ClassVar[int]
    P0_KW_FIELD_NUMBER: _ClassVar[int]
    Q0_KVAR_FIELD_NUMBER: _ClassVar[int]
    REFERENCE_PU_FIELD_NUMBER: _ClassVar[int]
    METER_LOW_KW_FIELD_NUMBER: _ClassVar[int]
    METER_HIGH_KW_FIELD_NUMBER: _ClassVar[int]
    DEADBAND_BELOW_PU_FIELD_NUMBER: _ClassVar[int]
    DEADBAND_ABOVE_PU_FIELD_NUMBER: _ClassVar[int]
    FLOOR_KWH_FIELD_NUMBER: _ClassVar[int]
    CEILING_KWH_FIELD_NUMBER: _ClassVar[int]
    APPROACH_KW_FIELD_NUMBER: _ClassVar[int]
    alpha_kw_per_pu2: float
    beta_kvar_per_pu2: float
    p0_kw: float
    q0_kvar: float
    reference_pu: float
    meter_low_kw: float
    meter_high_kw: float
    deadband_below_pu: float
    deadband_above_pu: float
    floor_kwh: float
    ceiling_kwh: float
    approach_kw: float
    def __init__(self, alpha_kw_per_pu2: _Optional[float] = ..., beta_kvar_per_pu2: _Optional[float] = ..., p0_kw: _Optional[float] = ..., q0_kvar: _Optional[float] = ..., reference_pu: _Optional[float] = ..., meter_low_kw: _Optional[float] = ..., meter_high_kw: _Optional[float] = ..., deadband_below_pu: _Optional[float] = ..., deadband_above_pu: _Optional[float] = ..., floor_kwh: _Optional[float] = ..., ceiling_kwh: _Optional[float] = ..., approach_kw: _Optional[float] = ...) -> None: ...

class GainStep(_message.Message):
    __slots__ = ("start", "end", "alpha_kw_per_pu2", "beta_kvar_per_pu2", "p0_kw", "q0_kvar", "reference_pu", "meter_low_kw", "meter_high_kw", "deadband_below_pu", "deadband_above_pu", "floor_kwh", "ceiling_kwh", "approach_kw")
    START_FIELD_NUMBER: _ClassVar[int]
    END_FIELD_NUMBER: _ClassVar[int]
    ALPHA_KW_PER_PU2_FIELD_NUMBER: _ClassVar[int]
    BETA_KVAR_PER_PU2_FIELD_NUMBER: _ClassVar[int]
    P0_KW_FIELD_NUMBER: _ClassVar[int]
    Q0_KVAR_FIELD_NUMBER: _ClassVar[int]
    REFERENCE_PU_FIELD_NUMBER: _ClassVar[int]
    METER_LOW_KW_FIELD_NUMBER: _ClassVar[int]
    METER_HIGH_KW_FIELD_NUMBER: _ClassVar[int]
    DEADBAND_BELOW_PU_FIELD_NUMBER: _ClassVar[int]
    DEADBAND_ABOVE_PU_FIELD_NUMBER: _ClassVar[int]
    FLOOR_KWH_FIELD_NUMBER: _ClassVar[int]
    CEILING_KWH_FIELD_NUMBER: _ClassVar[int]
    APPROACH_KW_FIELD_NUMBER: _ClassVar[int]
    start: _timestamp_pb2.Timestamp
    end: _timestamp_pb2.Timestamp
    alpha_kw_per_pu2: float
    beta_kvar_per_pu2: float
    p0_kw: float
    q0_kvar: float
    reference_pu: float
    meter_low_kw: float
    meter_high_kw: float
    deadband_below_pu: float
    deadband_above_pu: float
    floor_kwh: float
    ceiling_kwh: float
    approach_kw: float
    def __init__(self, start: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., end: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., alpha_kw_per_pu2: _Optional[float] = ..., beta_kvar_per_pu2: _Optional[float] = ..., p0_kw: _Optional[float] = ..., q0_kvar: _Optional[float] = ..., reference_pu: _Optional[float] = ..., meter_low_kw: _Optional[float] = ..., meter_high_kw: _Optional[float] = ..., deadband_below_pu: _Optional[float] = ..., deadband_above_pu: _Optional[float] = ..., floor_kwh: _Optional[float] = ..., ceiling_kwh: _Optional[float] = ..., approach_kw: _Optional[float] = ...) -> None: ...

class GainSchedule(_message.Message):
    __slots__ = ("run_id", "plan_id", "steps", "fallback", "reserve", "priority", "method", "stop", "issued", "fallback_s", "term", "watch", "until_lifted", "lifted")
    RUN_ID_FIELD_NUMBER: _ClassVar[int]
    PLAN_ID_FIELD_NUMBER: _ClassVar[int]
    STEPS_FIELD_NUMBER: _ClassVar[int]
    FALLBACK_FIELD_NUMBER: _ClassVar[int]
    RESERVE_FIELD_NUMBER: _ClassVar[int]
    PRIORITY_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    STOP_FIELD_NUMBER: _ClassVar[int]
    ISSUED_FIELD_NUMBER: _ClassVar[int]
    FALLBACK_S_FIELD_NUMBER: _ClassVar[int]
    TERM_FIELD_NUMBER: _ClassVar[int]
    WATCH_FIELD_NUMBER: _ClassVar[int]
    UNTIL_LIFTED_FIELD_NUMBER: _ClassVar[int]
    LIFTED_FIELD_NUMBER: _ClassVar[int]
    run_id: str
    plan_id: str
    steps: _containers.RepeatedCompositeFieldContainer[GainStep]
    fallback: Gains
    reserve: float
    priority: str
    method: str
    stop: bool
    issued: _timestamp_pb2.Timestamp
    fallback_s: float
    term: int
    watch: Watch
    until_lifted: bool
    lifted: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, run_id: _Optional[str] = ..., plan_id: _Optional[str] = ..., steps: _Optional[_Iterable[_Union[GainStep, _Mapping]]] = ..., fallback: _Optional[_Union[Gains, _Mapping]] = ..., reserve: _Optional[float] = ..., priority: _Optional[str] = ..., method: _Optional[str] = ..., stop: _Optional[bool] = ..., issued: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., fallback_s: _Optional[float] = ..., term: _Optional[int] = ..., watch: _Optional[_Union[Watch, _Mapping]] = ..., until_lifted: _Optional[bool] = ..., lifted: _Optional[_Iterable[str]] = ...) -> None: ...

class Watch(_message.Message):
    __slots__ = ("min_voltage_pu", "max_voltage_pu", "period_s")
    MIN_VOLTAGE_PU_FIELD_NUMBER: _ClassVar[int]
    MAX_VOLTAGE_PU_FIELD_NUMBER: _ClassVar[int]
    PERIOD_S_FIELD_NUMBER: _ClassVar[int]
    min_voltage_pu: float
    max_voltage_pu: float
    period_s: float
    def __init__(self, min_voltage_pu: _Optional[float] = ..., max_voltage_pu: _Optional[float] = ..., period_s: _Optional[float] = ...) -> None: ...

class Trim(_message.Message):
    __slots__ = ("run_id", "term", "tick", "p_kw", "q_kvar", "max_kw")
    RUN_ID_FIELD_NUMBER: _ClassVar[int]
    TERM_FIELD_NUMBER: _ClassVar[int]
    TICK_FIELD_NUMBER: _ClassVar[int]
    P_KW_FIELD_NUMBER: _ClassVar[int]
    Q_KVAR_FIELD_NUMBER: _ClassVar[int]
    MAX_KW_FIELD_NUMBER: _ClassVar[int]
    run_id: str
    term: int
    tick: int
    p_kw: float
    q_kvar: float
    max_kw: float
    def __init__(self, run_id: _Optional[str] = ..., term: _Optional[int] = ..., tick: _Optional[int] = ..., p_kw: _Optional[float] = ..., q_kvar: _Optional[float] = ..., max_kw: _Optional[float] = ...) -> None: ...

class Sample(_message.Message):
    __slots__ = ("voltage_pu", "p_kw", "q_kvar", "untrimmed_kw", "untrimmed_kvar", "charge_kwh", "home_kw", "car")
    VOLTAGE_PU_FIELD_NUMBER: _ClassVar[int]
    P_KW_FIELD_NUMBER: _ClassVar[int]
    Q_KVAR_FIELD_NUMBER: _ClassVar[int]
    UNTRIMMED_KW_FIELD_NUMBER: _ClassVar[int]
    UNTRIMMED_KVAR_FIELD_NUMBER: _ClassVar[int]
    CHARGE_KWH_FIELD_NUMBER: _ClassVar[int]
    HOME_KW_FIELD_NUMBER: _ClassVar[int]
    CAR_FIELD_NUMBER: _ClassVar[int]
    voltage_pu: float
    p_kw: float
    q_kvar: float
    untrimmed_kw: float
    untrimmed_kvar: float
    charge_kwh: float
    home_kw: float
    car: Car
    def __init__(self, voltage_pu: _Optional[float] = ..., p_kw: _Optional[float] = ..., q_kvar: _Optional[float] = ..., untrimmed_kw: _Optional[float] = ..., untrimmed_kvar: _Optional[float] = ..., charge_kwh: _Optional[float] = ..., home_kw: _Optional[float] = ..., car: _Optional[_Union[Car, _Mapping]] = ...) -> None: ...

class Car(_message.Message):
    __slots__ = ("wanted_kwh", "plug_out", "max_kw", "min_kw")
    WANTED_KWH_FIELD_NUMBER: _ClassVar[int]
    PLUG_OUT_FIELD_NUMBER: _ClassVar[int]
    MAX_KW_FIELD_NUMBER: _ClassVar[int]
    MIN_KW_FIELD_NUMBER: _ClassVar[int]
    wanted_kwh: float
    plug_out: _timestamp_pb2.Timestamp
    max_kw: float
    min_kw: float
    def __init__(self, wanted_kwh: _Optional[float] = ..., plug_out: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., max_kw: _Optional[float] = ..., min_kw: _Optional[float] = ...) -> None: ...

class ReportRequest(_message.Message):
    __slots__ = ("stream_s",)
    STREAM_S_FIELD_NUMBER: _ClassVar[int]
    stream_s: float
    def __init__(self, stream_s: _Optional[float] = ...) -> None: ...

class Lease(_message.Message):
    __slots__ = ("holder", "instance", "term", "duration_s")
    HOLDER_FIELD_NUMBER: _ClassVar[int]
    INSTANCE_FIELD_NUMBER: _ClassVar[int]
    TERM_FIELD_NUMBER: _ClassVar[int]
    DURATION_S_FIELD_NUMBER: _ClassVar[int]
    holder: str
    instance: str
    term: int
    duration_s: float
    def __init__(self, holder: _Optional[str] = ..., instance: _Optional[str] = ..., term: _Optional[int] = ..., duration_s: _Optional[float] = ...) -> None: ...

class OperatorOrders(_message.Message):
    __slots__ = ("stops", "lifted", "revision", "control_json")
    STOPS_FIELD_NUMBER: _ClassVar[int]
    LIFTED_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    CONTROL_JSON_FIELD_NUMBER: _ClassVar[int]
    stops: _containers.RepeatedScalarFieldContainer[str]
    lifted: _containers.RepeatedScalarFieldContainer[str]
    revision: int
    control_json: str
    def __init__(self, stops: _Optional[_Iterable[str]] = ..., lifted: _Optional[_Iterable[str]] = ..., revision: _Optional[int] = ..., control_json: _Optional[str] = ...) -> None: ...

class Handover(_message.Message):
    __slots__ = ("instance", "run_id", "fleet", "issued", "plan_id")
    INSTANCE_FIELD_NUMBER: _ClassVar[int]
    RUN_ID_FIELD_NUMBER: _ClassVar[int]
    FLEET_FIELD_NUMBER: _ClassVar[int]
    ISSUED_FIELD_NUMBER: _ClassVar[int]
    PLAN_ID_FIELD_NUMBER: _ClassVar[int]
    instance: str
    run_id: str
    fleet: bytes
    issued: _timestamp_pb2.Timestamp
    plan_id: str
    def __init__(self, instance: _Optional[str] = ..., run_id: _Optional[str] = ..., fleet: _Optional[bytes] = ..., issued: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., plan_id: _Optional[str] = ...) -> None: ...

class Measurement(_message.Message):
    __slots__ = ("run_id", "tick", "time", "voltage_pu", "charge_kwh", "nameplate", "hold_s", "lockstep", "home_kw", "p_kw", "q_kvar", "uncapped_kw", "car", "trim")
    RUN_ID_FIELD_NUMBER: _ClassVar[int]
    TICK_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    VOLTAGE_PU_FIELD_NUMBER: _ClassVar[int]
    CHARGE_KWH_FIELD_NUMBER: _ClassVar[int]
    NAMEPLATE_FIELD_NUMBER: _ClassVar[int]
    HOLD_S_FIELD_NUMBER: _ClassVar[int]
    LOCKSTEP_FIELD_NUMBER: _ClassVar[int]
    HOME_KW_FIELD_NUMBER: _ClassVar[int]
    P_KW_FIELD_NUMBER: _ClassVar[int]
    Q_KVAR_FIELD_NUMBER: _ClassVar[int]
    UNCAPPED_KW_FIELD_NUMBER: _ClassVar[int]
    CAR_FIELD_NUMBER: _ClassVar[int]
    TRIM_FIELD_NUMBER: _ClassVar[int]
    run_id: str
    tick: int
    time: _timestamp_pb2.Timestamp
    voltage_pu: float
    charge_kwh: float
    nameplate: Nameplate
    hold_s: float
    lockstep: bool
    home_kw: float
    p_kw: float
    q_kvar: float
    uncapped_kw: float
    car: Car
    trim: Trim
    def __init__(self, run_id: _Optional[str] = ..., tick: _Optional[int] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., voltage_pu: _Optional[float] = ..., charge_kwh: _Optional[float] = ..., nameplate: _Optional[_Union[Nameplate, _Mapping]] = ..., hold_s: _Optional[float] = ..., lockstep: _Optional[bool] = ..., home_kw: _Optional[float] = ..., p_kw: _Optional[float] = ..., q_kvar: _Optional[float] = ..., uncapped_kw: _Optional[float] = ..., car: _Optional[_Union[Car, _Mapping]] = ..., trim: _Optional[_Union[Trim, _Mapping]] = ...) -> None: ...

class Nameplate(_message.Message):
    __slots__ = ("rating_kva", "capacity_kwh", "min_kwh", "efficiency", "max_kvar", "max_charge_kw", "max_discharge_kw", "response_s", "write_interval_s")
    RATING_KVA_FIELD_NUMBER: _ClassVar[int]
    CAPACITY_KWH_FIELD_NUMBER: _ClassVar[int]
    MIN_KWH_FIELD_NUMBER: _ClassVar[int]
    EFFICIENCY_FIELD_NUMBER: _ClassVar[int]
    MAX_KVAR_FIELD_NUMBER: _ClassVar[int]
    MAX_CHARGE_KW_FIELD_NUMBER: _ClassVar[int]
    MAX_DISCHARGE_KW_FIELD_NUMBER: _ClassVar[int]
    RESPONSE_S_FIELD_NUMBER: _ClassVar[int]
    WRITE_INTERVAL_S_FIELD_NUMBER: _ClassVar[int]
    rating_kva: float
    capacity_kwh: float
    min_kwh: float
    efficiency: float
    max_kvar: float
    max_charge_kw: float
    max_discharge_kw: float
    response_s: float
    write_interval_s: float
    def __init__(self, rating_kva: _Optional[float] = ..., capacity_kwh: _Optional[float] = ..., min_kwh: _Optional[float] = ..., efficiency: _Optional[float] = ..., max_kvar: _Optional[float] = ..., max_charge_kw: _Optional[float] = ..., max_discharge_kw: _Optional[float] = ..., response_s: _Optional[float] = ..., write_interval_s: _Optional[float] = ...) -> None: ...

class Power(_message.Message):
    __slots__ = ("tick", "p_kw", "q_kvar", "voltage_pu", "charge_kwh", "run_id", "home_kw", "sample", "max_kw")
    TICK_FIELD_NUMBER: _ClassVar[int]
    P_KW_FIELD_NUMBER: _ClassVar[int]
    Q_KVAR_FIELD_NUMBER: _ClassVar[int]
    VOLTAGE_PU_FIELD_NUMBER: _ClassVar[int]
    CHARGE_KWH_FIELD_NUMBER: _ClassVar[int]
    RUN_ID_FIELD_NUMBER: _ClassVar[int]
    HOME_KW_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_FIELD_NUMBER: _ClassVar[int]
    MAX_KW_FIELD_NUMBER: _ClassVar[int]
    tick: int
    p_kw: float
    q_kvar: float
    voltage_pu: float
    charge_kwh: float
    run_id: str
    home_kw: float
    sample: Sample
    max_kw: float
    def __init__(self, tick: _Optional[int] = ..., p_kw: _Optional[float] = ..., q_kvar: _Optional[float] = ..., voltage_pu: _Optional[float] = ..., charge_kwh: _Optional[float] = ..., run_id: _Optional[str] = ..., home_kw: _Optional[float] = ..., sample: _Optional[_Union[Sample, _Mapping]] = ..., max_kw: _Optional[float] = ...) -> None: ...

class Status(_message.Message):
    __slots__ = ("online", "mode", "plan_id", "charge_kwh", "available_kva", "run_id", "reason", "gain_scale", "missed_ticks", "rejected_samples", "dropped_messages", "capabilities", "time", "in_field", "term", "instance", "heartbeat_s", "power", "limits", "stop_id")
    ONLINE_FIELD_NUMBER: _ClassVar[int]
    MODE_FIELD_NUMBER: _ClassVar[int]
    PLAN_ID_FIELD_NUMBER: _ClassVar[int]
    CHARGE_KWH_FIELD_NUMBER: _ClassVar[int]
    AVAILABLE_KVA_FIELD_NUMBER: _ClassVar[int]
    RUN_ID_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    GAIN_SCALE_FIELD_NUMBER: _ClassVar[int]
    MISSED_TICKS_FIELD_NUMBER: _ClassVar[int]
    REJECTED_SAMPLES_FIELD_NUMBER: _ClassVar[int]
    DROPPED_MESSAGES_FIELD_NUMBER: _ClassVar[int]
    CAPABILITIES_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    IN_FIELD_FIELD_NUMBER: _ClassVar[int]
    TERM_FIELD_NUMBER: _ClassVar[int]
    INSTANCE_FIELD_NUMBER: _ClassVar[int]
    HEARTBEAT_S_FIELD_NUMBER: _ClassVar[int]
    POWER_FIELD_NUMBER: _ClassVar[int]
    LIMITS_FIELD_NUMBER: _ClassVar[int]
    STOP_ID_FIELD_NUMBER: _ClassVar[int]
    online: bool
    mode: str
    plan_id: str
    charge_kwh: float
    available_kva: float
    run_id: str
    reason: str
    gain_scale: float
    missed_ticks: int
    rejected_samples: int
    dropped_messages: int
    capabilities: Capabilities
    time: _timestamp_pb2.Timestamp
    in_field: bool
    term: int
    instance: str
    heartbeat_s: float
    power: Power
    limits: DeviceLimits
    stop_id: str
    def __init__(self, online: _Optional[bool] = ..., mode: _Optional[str] = ..., plan_id: _Optional[str] = ..., charge_kwh: _Optional[float] = ..., available_kva: _Optional[float] = ..., run_id: _Optional[str] = ..., reason: _Optional[str] = ..., gain_scale: _Optional[float] = ..., missed_ticks: _Optional[int] = ..., rejected_samples: _Optional[int] = ..., dropped_messages: _Optional[int] = ..., capabilities: _Optional[_Union[Capabilities, _Mapping]] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., in_field: _Optional[bool] = ..., term: _Optional[int] = ..., instance: _Optional[str] = ..., heartbeat_s: _Optional[float] = ..., power: _Optional[_Union[Power, _Mapping]] = ..., limits: _Optional[_Union[DeviceLimits, _Mapping]] = ..., stop_id: _Optional[str] = ...) -> None: ...

class DeviceLimits(_message.Message):
    __slots__ = ("max_charge_kw", "max_discharge_kw", "max_kvar", "response_s", "write_interval_s", "min_kwh")
    MAX_CHARGE_KW_FIELD_NUMBER: _ClassVar[int]
    MAX_DISCHARGE_KW_FIELD_NUMBER: _ClassVar[int]
    MAX_KVAR_FIELD_NUMBER: _ClassVar[int]
    RESPONSE_S_FIELD_NUMBER: _ClassVar[int]
    WRITE_INTERVAL_S_FIELD_NUMBER: _ClassVar[int]
    MIN_KWH_FIELD_NUMBER: _ClassVar[int]
    max_charge_kw: float
    max_discharge_kw: float
    max_kvar: float
    response_s: float
    write_interval_s: float
    min_kwh: float
    def __init__(self, max_charge_kw: _Optional[float] = ..., max_discharge_kw: _Optional[float] = ..., max_kvar: _Optional[float] = ..., response_s: _Optional[float] = ..., write_interval_s: _Optional[float] = ..., min_kwh: _Optional[float] = ...) -> None: ...

class Capabilities(_message.Message):
    __slots__ = ("meter_band", "deadband", "has_meter", "stop", "corridor", "trim")
    METER_BAND_FIELD_NUMBER: _ClassVar[int]
    DEADBAND_FIELD_NUMBER: _ClassVar[int]
    HAS_METER_FIELD_NUMBER: _ClassVar[int]
    STOP_FIELD_NUMBER: _ClassVar[int]
    CORRIDOR_FIELD_NUMBER: _ClassVar[int]
    TRIM_FIELD_NUMBER: _ClassVar[int]
    meter_band: bool
    deadband: bool
    has_meter: bool
    stop: bool
    corridor: bool
    trim: bool
    def __init__(self, meter_band: _Optional[bool] = ..., deadband: _Optional[bool] = ..., has_meter: _Optional[bool] = ..., stop: _Optional[bool] = ..., corridor: _Optional[bool] = ..., trim: _Optional[bool] = ...) -> None: ...
