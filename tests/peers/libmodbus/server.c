/* A Modbus server on libmodbus, with one PI block on a lag-plus-delay process.
 * Usage: server tcp PORT, or server rtu DEVICE. It answers as unit 7.
 * It prints "ready", then a line of JSON whenever the block's mode or settings change. */
#include <errno.h>
#include <math.h>
#include <modbus/modbus.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/select.h>
#include <time.h>
#include <unistd.h>

enum { UNIT = 7, MANUAL = 4, AUTO = 8, DELAY_SCANS = 20 };
/* Floats have their low word first. The gain is in output units per PV unit, and the integral
 * time is a whole number of hundredths of a second. PV is input register 0. */
enum { SP = 0, OUT = 2, P = 4, I = 6, MODE = 7, FLAGS = 8, HOLDING_COUNT = 20 };
static const double SCAN = 0.02, GAIN = 1.5, LAG = 1.0;

static modbus_mapping_t *map;
static uint16_t *holding;
static double began, out = 45;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static float get_float(const uint16_t *words) {
    uint32_t bits = (uint32_t)words[1] << 16 | words[0];
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static void set_float(uint16_t *words, float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    words[0] = bits & 0xFFFF;
    words[1] = bits >> 16;
}

/* The velocity form makes changes of mode and of settings bumpless, and cannot wind up. */
static void catch_up(void) {
    static double level = 80, pv = 80, last_error, moves[DELAY_SCANS];
    static long scans;
    for (; scans * SCAN < now() - began; scans++) {
        double error = get_float(holding + SP) - pv, ti = holding[I] / 100.0;
        if (holding[MODE] == AUTO) {
            out += get_float(holding + P) * (error - last_error + (ti ? error * SCAN / ti : 0));
            out = fmin(100, fmax(0, out));
        }
        last_error = error;
        level += (80 + GAIN * moves[scans % DELAY_SCANS] - level) * (1 - exp(-SCAN / LAG));
        moves[scans % DELAY_SCANS] = out - 45;
        pv = level + 0.2 * (drand48() - 0.5);
    }
    set_float(map->tab_input_registers, pv);
    set_float(holding + OUT, out);
}

static int answer(modbus_t *modbus) {
    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    uint16_t before[FLAGS - P];
    int size = modbus_receive(modbus, request);
    if (size <= 0) return size;
    catch_up();
    memcpy(before, holding + P, sizeof before);
    modbus_reply(modbus, request, size, map);
    if (holding[MODE] == MANUAL) out = get_float(holding + OUT);
    if (memcmp(before, holding + P, sizeof before))
        printf("{\"mode\": %d, \"out\": %g, \"p\": %.9g, \"i\": %g}\n", holding[MODE], out,
               get_float(holding + P), holding[I] / 100.0);
    return size;
}

static void serve_tcp(int port) {
    modbus_t *modbus = modbus_new_tcp("127.0.0.1", port);
    int listener = modbus_tcp_listen(modbus, 8);
    fd_set open, ready;
    if (listener < 0) return;
    FD_ZERO(&open);
    FD_SET(listener, &open);
    puts("ready");
    while (ready = open, select(FD_SETSIZE, &ready, NULL, NULL, NULL) >= 0 || errno == EINTR) {
        for (int socket = 0; socket < FD_SETSIZE; socket++) {
            if (!FD_ISSET(socket, &ready)) continue;
            if (socket == listener) {
                int client = modbus_tcp_accept(modbus, &listener);
                if (client >= 0) FD_SET(client, &open);
            } else if (modbus_set_socket(modbus, socket), answer(modbus) < 0) {
                close(socket);
                FD_CLR(socket, &open);
            }
        }
    }
}

static void serve_rtu(const char *device) {
    modbus_t *modbus = modbus_new_rtu(device, 115200, 'N', 8, 1);
    modbus_set_slave(modbus, UNIT);
    modbus_set_response_timeout(modbus, 0, 50000); /* how long it listens to another unit */
    if (modbus_connect(modbus) < 0) return;
    puts("ready");
    while (answer(modbus) >= 0 || errno == ETIMEDOUT || errno > MODBUS_ENOBASE) continue;
}

int main(int count, char **words) {
    if (count != 3) return 2;
    setvbuf(stdout, NULL, _IOLBF, 0);
    signal(SIGPIPE, SIG_IGN);
    map = modbus_mapping_new(16, 16, HOLDING_COUNT, 2);
    holding = map->tab_registers;
    set_float(holding + SP, 80);
    set_float(holding + P, 0.25);
    holding[I] = 400;
    holding[MODE] = AUTO;
    holding[FLAGS] = 0x8001;
    map->tab_bits[0] = map->tab_input_bits[9] = 1;
    began = now();
    if (strcmp(words[1], "tcp") == 0) serve_tcp(atoi(words[2]));
    else serve_rtu(words[2]);
    fprintf(stderr, "%s\n", modbus_strerror(errno));
    return 1;
}
