/* Decides in each slot whether to send, and packs the payload. All its settings are in sensor.h.
 *
 * An entry is what is chosen in one slot. A payload is a sequence number if messages have one, and then either one
 * entry or a batch of them. Written by `sensornet export`. Do not build it with -ffast-math, which hides NaN.
 */
#include "sensor.h"

static const struct { double offset, scale, threshold, low, high; } quantities[SENSOR_QUANTITIES] = SENSOR_SCALES;
static const struct { uint8_t port; uint32_t first_turn; } sensors[SENSOR_COUNT] = SENSOR_TABLE;
static const uint8_t measures[][SENSOR_QUANTITIES] = SENSOR_MEASURES;

/* ---- Readings ---- */

typedef struct {
    double values[SENSOR_QUANTITIES]; /* less the offset, over the scale */
    uint8_t present[SENSOR_QUANTITIES];
    unsigned count, wanted; /* how many are present, and how many this sensor measures */
    int fits;               /* if not, all go as float64 */
} entry;

static double magnitude(double value) { return value < 0 ? -value : value; }

/* A float holds 7.3 as 7.30000019. The simulation saw 7.3, and a change of just the threshold hangs on the difference.
 * So a reading counts as the shortest decimal that gives the same float, if that is as short as the recording's. */
static double as_recorded(float reading) {
    double size = magnitude(reading), power = 1;
    for (int decimals = 0; decimals <= SENSOR_DECIMALS && size * power < 1e9; decimals++, power *= 10) {
        double decimal = (double)(uint32_t)(size * power + 0.5) / power;
        if ((float)decimal == (float)size) return reading < 0 ? -decimal : decimal;
    }
    return reading;
}

static entry entry_of(const sensor_state *state, const float *readings) {
    entry e = {{0}, {0}, 0, 0, 1};
    for (unsigned q = 0; q < SENSOR_QUANTITIES; q++) {
        if (!measures[state->port - 1][q]) continue;
        e.wanted++;
        if (readings[q] - readings[q] != 0) continue; /* NaN or infinite */
        e.values[q] = (as_recorded(readings[q]) - quantities[q].offset) / quantities[q].scale;
        e.present[q] = 1;
        e.count++;
        if (e.values[q] < quantities[q].low || e.values[q] > quantities[q].high) e.fits = 0;
    }
    return e;
}

/* ---- The send rule ---- */

#if SENSOR_DELTA
/* Send all the readings if any is the first, has moved past its threshold, or has been silent for too long. */
static int is_chosen(sensor_state *state, const entry *e) {
    int chosen = 0;
    for (unsigned q = 0; q < SENSOR_QUANTITIES; q++) {
        int moved = !state->has_sent[q] || magnitude(e->values[q] - state->last[q]) > quantities[q].threshold;
        int beats = SENSOR_HEARTBEAT > 0 && state->silent[q] == SENSOR_HEARTBEAT;
        if (e->present[q] && (moved || beats)) chosen = 1;
    }
    if (state->resting > 0) {
        state->resting--;
        chosen = 0;
    }
    if (chosen) state->resting = SENSOR_MIN_INTERVAL - 1;
    for (unsigned q = 0; q < SENSOR_QUANTITIES; q++) {
        if (chosen && e->present[q]) {
            state->last[q] = e->values[q]; /* as it was read, not as it is rounded for the radio */
            state->has_sent[q] = 1;
            state->silent[q] = 0;
        } else if (state->silent[q] != SENSOR_HEARTBEAT) {
            state->silent[q]++;
        }
    }
    return chosen;
}
#else
/* Send in SENSOR_TURNS of every SENSOR_PERIOD slots, evenly spread. */
static int is_chosen(sensor_state *state, const entry *e) {
    int chosen = state->turn < SENSOR_TURNS;
    state->turn = (state->turn + SENSOR_TURNS) % SENSOR_PERIOD;
    return chosen && e->count > 0;
}
#endif

/* ---- Numbers, packed from the most significant bit down ---- */

typedef struct {
    uint8_t *bytes;
    uint32_t bits;
} writer;

static size_t bytes_for(uint32_t bits) { return (size_t)((bits + 7) / 8); }

static void put(writer *w, uint64_t number, unsigned bits) {
    for (; bits > 0; bits--, w->bits++) {
        if (w->bits % 8 == 0) w->bytes[w->bits / 8] = 0;
        if (number >> (bits - 1) & 1) w->bytes[w->bits / 8] |= (uint8_t)(0x80 >> w->bits % 8);
    }
}

static void pad_to(writer *w, size_t bytes) {
    while (w->bits < 8 * (uint32_t)bytes) put(w, 0, 1);
}

/* IEEE 754 in 16, 32 or 64 bits, rounded to the nearest and then to even. It assumes nothing of the board's floats. */
static uint64_t as_float(double value, unsigned bits) {
    unsigned fraction_bits = bits == 16 ? 10 : bits == 32 ? 23 : 52;
    unsigned exponent = (1u << (bits - fraction_bits - 2)) - 1; /* that of 1.0 */
    double size = magnitude(value);
    for (; size >= 2; size /= 2) exponent++;
    for (; size < 1 && exponent > 1; size *= 2) exponent--;
    size *= (double)((uint64_t)1 << fraction_bits);
    uint64_t number = (uint64_t)size;
    double rest = size - (double)number;
    if (rest > 0.5 || (rest == 0.5 && number % 2)) number++;
    number += (uint64_t)(exponent - 1) << fraction_bits; /* the leading 1 makes up the exponent */
    return value < 0 && number ? number | (uint64_t)1 << (bits - 1) : number;
}

/* Which of 2^SENSOR_BITS equal cells the value lies in. Halving is exact, where a division could cross a cell's edge. */
static uint64_t as_cell(double value, double low, double high) {
    double rest = value - low, half = (high - low) / 2;
    uint64_t cell = 0;
    for (unsigned bit = 0; bit < SENSOR_BITS; bit++, half /= 2) {
        cell = 2 * cell + (rest >= half);
        if (rest >= half) rest -= half;
    }
    return cell;
}

/* ---- Entries ---- */

/* Only its length shows that an entry has every reading, so any other pads its bitmap until its length differs. */
static size_t bitmap_size(const entry *e) {
    if (e->count == e->wanted) return 0;
    size_t narrow = bytes_for(e->count * SENSOR_BITS), wide = 8 * e->count;
    size_t all_narrow = bytes_for(e->wanted * SENSOR_BITS), all_wide = 8 * e->wanted, size = bytes_for(e->wanted);
    while (size + narrow == all_narrow || size + narrow == all_wide || size + wide == all_narrow ||
           size + wide == all_wide)
        size++;
    return size;
}

static size_t entry_size(const entry *e) { return bitmap_size(e) + bytes_for(e->count * (e->fits ? SENSOR_BITS : 64)); }

static void put_values(writer *w, const entry *e) {
    for (unsigned q = 0; q < SENSOR_QUANTITIES; q++) {
        if (!e->present[q]) continue;
        if (!e->fits) put(w, as_float(e->values[q], 64), 64);
        else if (SENSOR_FLOATS) put(w, as_float(e->values[q], SENSOR_BITS), SENSOR_BITS);
        else put(w, as_cell(e->values[q], quantities[q].low, quantities[q].high), SENSOR_BITS);
    }
}

static void put_entry(writer *w, const sensor_state *state, const entry *e) {
    size_t start = bytes_for(w->bits);
    for (unsigned q = 0; q < SENSOR_QUANTITIES && e->count < e->wanted; q++)
        if (measures[state->port - 1][q]) put(w, e->present[q], 1);
    pad_to(w, start + bitmap_size(e));
    put_values(w, e);
    pad_to(w, start + entry_size(e));
}

/* ---- Batches ---- */

#if SENSOR_BATCH > 1
#define AGE_BYTES (SENSOR_BATCH > 256 ? 2u : 1u)

static int is_plain(const entry *e) { return e->count == e->wanted && e->fits; }

static size_t loose_size(const entry *e) { return entry_size(e) + (entry_size(e) > 127 ? 2 : 1); }

/* The shorter of a list and a bitmap, and nothing if every slot has an entry. */
static size_t ages_size(unsigned entries) {
    size_t list = entries * AGE_BYTES, bitmap = bytes_for(SENSOR_BATCH);
    return entries == SENSOR_BATCH ? 0 : list < bitmap ? list : bitmap;
}

static int has_room(const sensor_state *state, const entry *e) {
    unsigned entries = state->waiting + 1;
    size_t packed = bytes_for((uint32_t)entries * e->wanted * SENSOR_BITS), loose = state->loose_bytes + loose_size(e);
    size_t size = SENSOR_NUMBERED + 1 + ages_size(entries) + (!state->is_loose && is_plain(e) ? packed : loose);
    return entries <= SENSOR_QUEUE && size <= SENSOR_FRAME;
}

static void enqueue(sensor_state *state, const entry *e, const float *readings) {
    for (unsigned q = 0; q < SENSOR_QUANTITIES; q++)
        if (measures[state->port - 1][q]) state->queue[state->waiting][q] = readings[q];
    state->ages[state->waiting++] = 0;
    state->loose_bytes += loose_size(e);
    if (!is_plain(e)) state->is_loose = 1;
}

static void put_ages(writer *w, const sensor_state *state) {
    size_t size = ages_size(state->waiting), start = bytes_for(w->bits);
    int is_list = size < bytes_for(SENSOR_BATCH);
    if (!is_list) pad_to(w, start + size);
    for (unsigned k = 0; k < state->waiting && size > 0; k++) {
        unsigned age = state->ages[k];
        if (is_list) put(w, age, 8 * AGE_BYTES);
        else w->bytes[start + age / 8] |= (uint8_t)(0x80 >> age % 8);
    }
}

static void put_batch(writer *w, sensor_state *state) {
    if (SENSOR_NUMBERED) put(w, state->entries_sent + 1u, 8);
    put(w, !state->is_loose, 1);
    put(w, state->waiting, 7);
    put_ages(w, state);
    for (unsigned k = 0; k < state->waiting; k++, state->entries_sent++) {
        entry e = entry_of(state, state->queue[k]);
        if (!state->is_loose) {
            put_values(w, &e);
            continue;
        }
        if (entry_size(&e) > 127) put(w, 0x8000u + entry_size(&e), 16);
        else put(w, entry_size(&e), 8);
        put_entry(w, state, &e);
    }
    state->waiting = 0;
    state->loose_bytes = 0;
    state->is_loose = 0;
}
#endif

/* ---- What the board calls ---- */

void sensor_init(sensor_state *state, unsigned index) {
    unsigned char *bytes = (unsigned char *)state;
    for (size_t k = 0; k < sizeof *state; k++) bytes[k] = 0;
    if (index >= SENSOR_COUNT) return;
    state->port = sensors[index].port;
    state->turn = sensors[index].first_turn;
}

size_t sensor_step(sensor_state *state, const float *readings, uint8_t payload[SENSOR_MAX_PAYLOAD]) {
    if (state->port == 0) return 0;
    writer w = {payload, 0};
    entry e = entry_of(state, readings);
    int chosen = is_chosen(state, &e);
#if SENSOR_BATCH > 1
    for (unsigned k = 0; k < state->waiting; k++) state->ages[k]++;
    if (chosen && state->waiting > 0 && !has_room(state, &e)) put_batch(&w, state);
    if (chosen) enqueue(state, &e, readings);
    if (state->waiting > 0 && state->ages[0] == SENSOR_BATCH - 1) put_batch(&w, state);
#else
    if (chosen && SENSOR_NUMBERED) put(&w, ++state->entries_sent, 8);
    if (chosen) put_entry(&w, state, &e);
#endif
    return bytes_for(w.bits);
}
