/* A small Droopline agent for a simulated battery, on libmosquitto and protobuf-c.
 *
 *     make && build/agent HOST PORT FEEDER BATTERY
 *
 * For an account set MQTT_USERNAME and MQTT_PASSWORD, and for TLS set MQTT_CA_FILE.
 * It answers each measurement as it comes, which suits free-running and lockstep runs alike.
 * It leaves out what is optional: the priority, backing off, and PV inverters and chargers.
 */
#include <math.h>
#include <mosquitto.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "droopline/v1/messages.pb-c.h"

typedef Droopline__V1__Gains Gains;
typedef Droopline__V1__GainSchedule Schedule;
typedef Droopline__V1__Measurement Measurement;
typedef Droopline__V1__Trim Trim;

enum { GAINS, MEASUREMENT, TRIM, POWER, STATUS, TOPICS };

static const double CORRIDOR_H = 5.0 / 60;

static char topic[TOPICS][640];
static Schedule *schedule;
static bool schedule_used;
static struct { double p_kw, q_kvar, tick; } trim;
static Droopline__V1__Status status = DROOPLINE__V1__STATUS__INIT;
static Droopline__V1__Capabilities can = DROOPLINE__V1__CAPABILITIES__INIT;

static double clip(double value, double low, double high) { return fmin(fmax(value, low), high); }

static double seconds(const Google__Protobuf__Timestamp *time) {
  return time ? time->seconds + time->nanos / 1e9 : 0;
}

/* Returns the mode, and fills in the gains in force if there are any. */
static char *choose_gains(const Measurement *measured, Gains *gains) {
  if (schedule && schedule->stop) return "stopped";
  if (!schedule || strcmp(schedule->run_id, measured->run_id) != 0) return "idle";
  double now = seconds(measured->time);
  for (size_t i = 0; i < schedule->n_steps; i++) {
    const Droopline__V1__GainStep *step = schedule->steps[i];
    if (seconds(step->start) <= now && now < seconds(step->end)) {
      gains->alpha_kw_per_pu2 = step->alpha_kw_per_pu2;
      gains->beta_kvar_per_pu2 = step->beta_kvar_per_pu2;
      gains->p0_kw = step->p0_kw;
      gains->q0_kvar = step->q0_kvar;
      gains->reference_pu = step->reference_pu;
      gains->deadband_below_pu = step->deadband_below_pu;
      gains->deadband_above_pu = step->deadband_above_pu;
      /* A field's "case" is zero where it is absent. */
      if (step->optional_meter_low_kw_case) {
        gains->optional_meter_low_kw_case =
            DROOPLINE__V1__GAINS__OPTIONAL_METER_LOW_KW_METER_LOW_KW;
        gains->meter_low_kw = step->meter_low_kw;
      }
      if (step->optional_meter_high_kw_case) {
        gains->optional_meter_high_kw_case =
            DROOPLINE__V1__GAINS__OPTIONAL_METER_HIGH_KW_METER_HIGH_KW;
        gains->meter_high_kw = step->meter_high_kw;
      }
      if (step->optional_floor_kwh_case) {
        gains->optional_floor_kwh_case = DROOPLINE__V1__GAINS__OPTIONAL_FLOOR_KWH_FLOOR_KWH;
        gains->floor_kwh = step->floor_kwh;
      }
      if (step->optional_ceiling_kwh_case) {
        gains->optional_ceiling_kwh_case = DROOPLINE__V1__GAINS__OPTIONAL_CEILING_KWH_CEILING_KWH;
        gains->ceiling_kwh = step->ceiling_kwh;
      }
      if (step->optional_approach_kw_case) {
        gains->optional_approach_kw_case = DROOPLINE__V1__GAINS__OPTIONAL_APPROACH_KW_APPROACH_KW;
        gains->approach_kw = step->approach_kw;
      }
      schedule_used = true;
      return "scheduled";
    }
  }
  if (!schedule_used) return "idle"; /* It had expired when it came. */
  double fallback_s = schedule->optional_fallback_s_case ? schedule->fallback_s : 86400;
  if (now >= seconds(schedule->steps[schedule->n_steps - 1]->end) + fallback_s) return "idle";
  if (schedule->fallback) *gains = *schedule->fallback;
  return "fallback";
}

/* Sets the power, within the var and energy limits and then the kVA circle. */
static void limit(double p_kw, double q_kvar, const Measurement *measured,
                  Droopline__V1__Power *power) {
  const Droopline__V1__Nameplate *plate = measured->nameplate;
  if (plate->optional_max_kvar_case) q_kvar = clip(q_kvar, -plate->max_kvar, plate->max_kvar);
  double efficiency = plate->efficiency > 0 ? sqrt(plate->efficiency) : 1;
  double hold_h = fmax(measured->hold_s, 1e-9) / 3600;
  double reserve_kwh = fmax(plate->min_kwh, schedule ? schedule->reserve * plate->capacity_kwh : 0);
  p_kw = fmin(p_kw, fmax(plate->capacity_kwh - measured->charge_kwh, 0) / efficiency / hold_h);
  p_kw = fmax(p_kw, -fmax(measured->charge_kwh - reserve_kwh, 0) * efficiency / hold_h);

  double apparent_kva = hypot(p_kw, q_kvar);
  double shrink = apparent_kva > plate->rating_kva ? plate->rating_kva / apparent_kva : 1;
  power->p_kw = p_kw * shrink;
  power->q_kvar = q_kvar * shrink;
}

/* The planned power within the corridor, and then the droop. Positive is consumed. */
static void respond(const Gains *gains, const Measurement *measured, Droopline__V1__Power *power) {
  double p_kw = gains->p0_kw;
  if (measured->optional_home_kw_case) {
    double low_kw = gains->optional_meter_low_kw_case ? gains->meter_low_kw : -INFINITY;
    double high_kw = gains->optional_meter_high_kw_case ? gains->meter_high_kw : INFINITY;
    p_kw += clip(measured->home_kw, low_kw, high_kw) - measured->home_kw;
  }
  double approach_kw = gains->optional_approach_kw_case ? gains->approach_kw : INFINITY;
  if (gains->optional_ceiling_kwh_case)
    p_kw = fmin(p_kw, fmax((gains->ceiling_kwh - measured->charge_kwh) / CORRIDOR_H, -approach_kw));
  if (gains->optional_floor_kwh_case)
    p_kw = fmax(p_kw, fmin((gains->floor_kwh - measured->charge_kwh) / CORRIDOR_H, approach_kw));
  if (gains->optional_floor_kwh_case || gains->optional_ceiling_kwh_case) {
    limit(p_kw, 0, measured, power);
    p_kw = power->p_kw;
  }

  double edge_pu = clip(measured->voltage_pu, gains->reference_pu - gains->deadband_below_pu,
                        gains->reference_pu + gains->deadband_above_pu);
  double excess = pow(measured->voltage_pu, 2) - pow(edge_pu, 2);
  p_kw += gains->alpha_kw_per_pu2 * excess;
  limit(p_kw, gains->q0_kvar + gains->beta_kvar_per_pu2 * excess, measured, power);
}

static void publish(struct mosquitto *client, int which, const ProtobufCMessage *message) {
  uint8_t *payload = malloc(protobuf_c_message_get_packed_size(message) + 1);
  if (!payload) return;
  int size = (int)protobuf_c_message_pack(message, payload);
  bool lasting = which == STATUS; /* QoS 1 and retained. */
  mosquitto_publish(client, NULL, topic[which], size, payload, lasting, lasting);
  free(payload);
}

static bool lifts(const Schedule *received, const char *stop_id) {
  for (size_t i = 0; i < received->n_lifted; i++)
    if (strcmp(received->lifted[i], stop_id) == 0) return true;
  return false;
}

static void on_gains(struct mosquitto *client, const uint8_t *payload, size_t size) {
  Schedule *received = droopline__v1__gain_schedule__unpack(NULL, size, payload);
  if (!received) return;
  bool stopped = schedule && schedule->stop;
  bool stale = stopped && seconds(received->issued) <= seconds(schedule->issued);
  if (*status.stop_id) stale = !lifts(received, status.stop_id);
  if (!received->stop && (stale || received->term < status.term || !received->n_steps)) {
    droopline__v1__gain_schedule__free_unpacked(received, NULL);
    return;
  }
  bool new_run = !schedule || strcmp(schedule->run_id, received->run_id) != 0;
  if (received->stop || received->term > status.term || new_run) trim.p_kw = trim.q_kvar = 0;
  if (received->term > status.term) status.term = received->term;
  /* A real device must have taken its release before "stopped" is sent. */
  if (received->stop || stopped) status.mode = received->stop ? "stopped" : "idle";
  /* After a reconnect the broker sends the same schedule again. */
  schedule_used = schedule_used && strcmp(schedule->plan_id, received->plan_id) == 0;
  droopline__v1__gain_schedule__free_unpacked(schedule, NULL);
  schedule = received;
  status.plan_id = schedule->plan_id;
  status.stop_id = schedule->stop && schedule->until_lifted ? schedule->plan_id : "";
  publish(client, STATUS, &status.base);
}

static void take_trim(const Trim *received) {
  if (!received || !schedule || schedule->stop || received->term != status.term) return;
  if (strcmp(received->run_id, schedule->run_id) != 0) return;
  if (!isfinite(received->p_kw + received->q_kvar)) return;
  trim.p_kw = received->p_kw;
  trim.q_kvar = received->q_kvar;
  trim.tick = received->tick;
}

static void on_trim(const uint8_t *payload, size_t size) {
  Trim *received = droopline__v1__trim__unpack(NULL, size, payload);
  take_trim(received);
  droopline__v1__trim__free_unpacked(received, NULL);
}

/* A trim holds for 150 ticks, and fades in 50 more. */
static double trim_left(double tick) {
  return tick < trim.tick ? 0 : clip((200 - (tick - trim.tick)) / 50, 0, 1);
}

static Droopline__V1__Sample sampled(const Measurement *measured,
                                     const Droopline__V1__Power *untrimmed) {
  Droopline__V1__Sample sample = DROOPLINE__V1__SAMPLE__INIT;
  sample.voltage_pu = measured->voltage_pu;
  sample.p_kw = measured->p_kw;
  sample.q_kvar = measured->q_kvar;
  sample.optional_untrimmed_kw_case = DROOPLINE__V1__SAMPLE__OPTIONAL_UNTRIMMED_KW_UNTRIMMED_KW;
  sample.untrimmed_kw = untrimmed->p_kw;
  sample.untrimmed_kvar = untrimmed->q_kvar;
  sample.charge_kwh = measured->charge_kwh;
  if (measured->optional_home_kw_case) {
    sample.optional_home_kw_case = DROOPLINE__V1__SAMPLE__OPTIONAL_HOME_KW_HOME_KW;
    sample.home_kw = measured->home_kw;
  }
  return sample;
}

static void on_measurement(struct mosquitto *client, const uint8_t *payload, size_t size) {
  Measurement *measured = droopline__v1__measurement__unpack(NULL, size, payload);
  if (measured && measured->nameplate && isfinite(measured->voltage_pu + measured->home_kw)) {
    Gains gains = DROOPLINE__V1__GAINS__INIT;
    Droopline__V1__Power power = DROOPLINE__V1__POWER__INIT;
    char *mode = choose_gains(measured, &gains);
    take_trim(measured->trim);
    respond(&gains, measured, &power);
    Droopline__V1__Sample sample = sampled(measured, &power);
    if (schedule && schedule->watch && !schedule->stop && strcmp(mode, "idle") != 0) {
      power.sample = &sample;
      double share = trim_left(measured->tick);
      limit(power.p_kw + share * trim.p_kw, power.q_kvar + share * trim.q_kvar, measured, &power);
    }
    power.tick = measured->tick;
    publish(client, POWER, &power.base);
    bool has_meter = measured->optional_home_kw_case;
    if (strcmp(mode, status.mode) != 0 || has_meter != can.has_meter || measured->tick % 10 == 0) {
      status.mode = mode;
      can.has_meter = has_meter;
      status.optional_charge_kwh_case = DROOPLINE__V1__STATUS__OPTIONAL_CHARGE_KWH_CHARGE_KWH;
      status.charge_kwh = measured->charge_kwh;
      publish(client, STATUS, &status.base);
    }
  }
  droopline__v1__measurement__free_unpacked(measured, NULL);
}

static void on_message(struct mosquitto *client, void *unused, const struct mosquitto_message *m) {
  (void)unused;
  if (strcmp(m->topic, topic[GAINS]) == 0) on_gains(client, m->payload, m->payloadlen);
  else if (strcmp(m->topic, topic[TRIM]) == 0) on_trim(m->payload, m->payloadlen);
  else on_measurement(client, m->payload, m->payloadlen);
}

static void on_connect(struct mosquitto *client, void *unused, int refusal) {
  (void)unused;
  if (refusal) {
    fprintf(stderr, "%s\n", mosquitto_connack_string(refusal));
    return;
  }
  mosquitto_subscribe(client, NULL, topic[GAINS], 1);
  mosquitto_subscribe(client, NULL, topic[MEASUREMENT], 0);
  mosquitto_subscribe(client, NULL, topic[TRIM], 0);
  publish(client, STATUS, &status.base);
}

int main(int argc, char **argv) {
  if (argc != 5) {
    fprintf(stderr, "usage: %s HOST PORT FEEDER BATTERY\n", argv[0]);
    return 2;
  }
  const char *endings[TOPICS] = {"gains", "measurement", "trim", "power", "status"};
  for (int i = 0; i < TOPICS; i++)
    snprintf(topic[i], sizeof topic[i], "droopline/v1/%s/battery/%s/%s", argv[3], argv[4],
             endings[i]);

  mosquitto_lib_init();
  struct mosquitto *client = mosquitto_new(NULL, true, NULL);
  if (!client) return 1;
  mosquitto_int_option(client, MOSQ_OPT_TCP_NODELAY, 1);
  mosquitto_username_pw_set(client, getenv("MQTT_USERNAME"), getenv("MQTT_PASSWORD"));
  const char *ca_file = getenv("MQTT_CA_FILE");
  if (ca_file && mosquitto_tls_set(client, ca_file, NULL, NULL, NULL, NULL) != MOSQ_ERR_SUCCESS) {
    fprintf(stderr, "cannot read %s\n", ca_file);
    return 2;
  }
  mosquitto_connect_callback_set(client, on_connect);
  mosquitto_message_callback_set(client, on_message);

  uint8_t will[16];
  status.mode = "idle";
  int will_size = (int)droopline__v1__status__pack(&status, will);
  mosquitto_will_set(client, topic[STATUS], will_size, will, 1, true);
  status.online = can.meter_band = can.deadband = can.has_meter = can.stop = true;
  can.corridor = can.trim = true;
  status.capabilities = &can;

  for (;; sleep(1)) /* 5 s is the shortest keep-alive that libmosquitto takes. */
    if (mosquitto_connect(client, argv[1], atoi(argv[2]), 5) == MOSQ_ERR_SUCCESS)
      mosquitto_loop_forever(client, -1, 1);
}
