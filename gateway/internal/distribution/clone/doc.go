// Package clone has the kernel send one frame many times, each time with other headers.
//
// An eBPF program does that. It is attached to nothing: BPF_PROG_TEST_RUN, which despite its name is for any
// caller, runs it once on a frame. So it needs no tcx, changes no interface, and is gone when the process ends.
package clone
