/* The settings of one scheme, written by `sensornet export`. The receiver and decoder.js assume them, so export again
 * rather than edit them. */
#ifndef SENSOR_H
#define SENSOR_H

#include <stddef.h>
#include <stdint.h>

#define SENSOR_SLOT_SECONDS 1800 /* from one call of sensor_step to the next */
#define SENSOR_DELTA 1           /* 1 sends changes, and 0 by a timetable */
#define SENSOR_HEARTBEAT 6       /* send anyway after so many silent slots; 0 is never */
#define SENSOR_MIN_INTERVAL 1    /* the fewest slots from one chosen reading to the next */
#define SENSOR_BATCH 3           /* a chosen reading waits one slot less than this */
#define SENSOR_QUEUE 3           /* the most entries in a batch */
#define SENSOR_FRAME 116         /* a batch goes early rather than grow past so many bytes */
#define SENSOR_NUMBERED 1        /* whether a payload starts with a sequence number */
#define SENSOR_BITS 12           /* for each value */
#define SENSOR_FLOATS 0          /* 1 sends IEEE floats, and 0 equal cells from low to high */
#define SENSOR_DECIMALS 1        /* those of the recording; -1 takes floats as they are */
#define SENSOR_MAX_PAYLOAD 78    /* in bytes */
#define SENSOR_QUANTITIES 3      /* readings in each slot */
#define SENSOR_COUNT 3           /* sensors */

/* Offset, scale, threshold, low and high. The last three are for (reading - offset) / scale. */
#define SENSOR_SCALES { \
    {22.0, 0.3, 2.00000002, -24.86666666666667, 21.53333333333334}, /* "heat" */ \
    {55.0, 2.0, 2.00000002, -14.525, 15.774999999999999}, /* "damp" */ \
    {1100.0, 40.0, 2.00000002, -17.275, 19.025}, /* "gas" */ \
}

/* Which quantities the sensors on each port have. */
#define SENSOR_MEASURES { \
    {1, 1, 1}, /* port 1 */ \
    {0, 1, 1}, /* port 2 */ \
}

/* Each sensor's port, and where in the timetable it starts. */
#define SENSOR_TABLE { \
    {1, 0}, /* index 0: "a" */ \
    {2, 0}, /* index 1: "b" */ \
    {1, 0}, /* index 2: "c" */ \
}

typedef struct {
    uint8_t port; /* The LoRaWAN port to send on. The rest is private. */
    uint8_t entries_sent;
    uint32_t turn;
#if SENSOR_DELTA
    double last[SENSOR_QUANTITIES];
    uint8_t has_sent[SENSOR_QUANTITIES];
    uint32_t silent[SENSOR_QUANTITIES], resting;
#endif
#if SENSOR_BATCH > 1
    float queue[SENSOR_QUEUE][SENSOR_QUANTITIES];
    uint16_t ages[SENSOR_QUEUE];
    unsigned waiting;
    size_t loose_bytes;
    uint8_t is_loose;
#endif
} sensor_state;

#ifdef __cplusplus
extern "C" {
#endif

/* `index` is the sensor's place in SENSOR_TABLE, from 0. With any other, it never sends. */
void sensor_init(sensor_state *state, unsigned index);

/* Call it once in each slot, with a reading for each line of SENSOR_SCALES. NaN is a missing reading.
 * Returns the payload's length, or 0 to stay silent. */
size_t sensor_step(sensor_state *state, const float *readings, uint8_t payload[SENSOR_MAX_PAYLOAD]);

#ifdef __cplusplus
}
#endif

#endif
