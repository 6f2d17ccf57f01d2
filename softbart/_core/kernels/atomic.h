/* The atomic counters and the polite wait that threads need to share a pass. */
#ifdef _WIN32
#include <windows.h>
#define sb_yield() SwitchToThread()
#else
#include <sched.h>
#define sb_yield() sched_yield()
#endif

#ifdef __GNUC__
#define sb_load(p) __atomic_load_n(p, __ATOMIC_ACQUIRE)
#define sb_store(p, v) __atomic_store_n(p, v, __ATOMIC_RELEASE)
#define sb_fetch_add(p, v) __atomic_fetch_add(p, v, __ATOMIC_ACQ_REL)
#else
#define sb_load(p) InterlockedOr(p, 0)
#define sb_store(p, v) InterlockedExchange(p, v)
#define sb_fetch_add(p, v) InterlockedExchangeAdd(p, v)
#endif

/* Passes follow each other within microseconds, so spin before giving up the core. */
static inline void sb_wait(int *spins) {
    if (++*spins > 4096) {
        *spins = 0;
        sb_yield();
    }
}
