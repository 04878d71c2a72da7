package clone

import (
	"errors"
	"fmt"
	"os"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// MaxFrame is the size of the largest frame, with its headers.
const MaxFrame = 1024

// An entry's results, besides the kernel's errors.
const (
	queued    = 0 // NET_XMIT_SUCCESS
	congested = 2 // NET_XMIT_CN: it was taken all the same
	notRun    = -1 << 31
)

// Cloner sends frames whose headers have one size and one EtherType. It is for one goroutine, and does not allocate.
type Cloner struct {
	program    *ebpf.Program
	memory     []byte
	batch      *batch // in memory
	headerSize int

	frame [MaxFrame]byte
	run   runAttr
}

// runAttr is the start of the kernel's union bpf_attr for BPF_PROG_TEST_RUN. The library's own Run allocates, and tells the scheduler.
type runAttr struct {
	program, _   uint32
	frameSize, _ uint32
	frame, _     uint64
	_, _         uint32 // the kernel writes the run's duration in the second, whatever size it is given
}

// New loads the program and tries it, without sending anything. That needs CAP_BPF and CAP_NET_ADMIN.
func New(headerSize int) (*Cloner, error) {
	const size = unsafe.Sizeof(batch{})
	shared, err := ebpf.NewMap(&ebpf.MapSpec{Name: "iopsgw_batch", Type: ebpf.Array, KeySize: 4, ValueSize: uint32(size), MaxEntries: 1, Flags: unix.BPF_F_MMAPABLE})
	if err != nil {
		return nil, err
	}
	defer shared.Close() // the program and the memory keep it
	c := &Cloner{headerSize: headerSize}
	if c.program, err = ebpf.NewProgram(&ebpf.ProgramSpec{Name: "iopsgw_clone", Type: ebpf.SchedCLS, Instructions: instructions(shared, headerSize)}); err != nil {
		return nil, err
	}
	if c.memory, err = unix.Mmap(shared.FD(), 0, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED); err != nil {
		return nil, errors.Join(os.NewSyscallError("mmap", err), c.program.Close())
	}
	c.batch = (*batch)(unsafe.Pointer(&c.memory[0]))
	c.run = runAttr{program: uint32(c.program.FD()), frame: uint64(uintptr(unsafe.Pointer(&c.frame)))} // c is on the heap, and so does not move

	c.Add(0) // no interface has this index
	if errno := c.send(nil, 0); c.batch.copies[0].result != -int32(unix.EINVAL) {
		c.Close()
		return nil, fmt.Errorf("the kernel does not run the program: %w", errno)
	}
	c.batch.size = 0
	return c, nil
}

// Close unloads the program.
func (c *Cloner) Close() {
	_ = unix.Munmap(c.memory)
	c.program.Close()
}

// Len returns how many copies wait for Send.
func (c *Cloner) Len() int { return int(c.batch.size) }

// Add adds a copy that is to leave by an Ethernet interface. The caller appends its headers to the empty slice that it gets.
func (c *Cloner) Add(link int) (header []byte) {
	e := &c.batch.copies[c.batch.size]
	c.batch.size++
	e.link, e.result = uint32(link), notRun
	return e.header[:0:c.headerSize]
}

// Send sends the copies, with a payload and an SO_PRIORITY. It calls failed with the number of each that the kernel did not take.
// It never waits, since the copies are charged to no socket: the caller must keep them from filling the link's queue.
func (c *Cloner) Send(payload []byte, priority int, failed func(i int)) {
	_ = c.send(payload, priority) // the results say more
	for i := range c.Len() {
		if result := c.batch.copies[i].result; result != queued && result != congested {
			failed(i)
		}
	}
	c.batch.size = 0
}

func (c *Cloner) send(payload []byte, priority int) unix.Errno {
	size := copy(c.frame[:], c.batch.copies[0].header[:c.headerSize])
	size += copy(c.frame[size:size+len(payload)], payload)
	c.run.frameSize, c.batch.priority = uint32(size), uint32(priority)
	_, _, errno := unix.RawSyscall(unix.SYS_BPF, unix.BPF_PROG_TEST_RUN, uintptr(unsafe.Pointer(&c.run)), unsafe.Sizeof(c.run))
	return errno
}
