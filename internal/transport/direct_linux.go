package transport

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"

	"github.com/seemore-smr/seemore/internal/plainio"
)

// direct reads and writes a socket without telling Go's scheduler of the system call. The socket
// never blocks, so there is nothing to schedule around; and telling it wakes the runtime's monitor
// thread, whose polling then takes a quarter of a replica's time. Waiting, deadlines and Close
// remain the net package's.
type direct struct {
	conn    *net.TCPConn
	raw     syscall.RawConn
	in, out transfer
}

// transfer is one direction's call in progress. It is kept, so that a call allocates nothing.
type transfer struct {
	data  []byte
	done  int
	errno syscall.Errno
	try   func(fd uintptr) (finished bool)
}

// dataPath returns the cheapest way to a connection's bytes. One goroutine may read from it while
// one writes.
func dataPath(conn net.Conn) io.ReadWriter {
	tcp, ok := conn.(*net.TCPConn)
	if !ok || plainio.Wanted() {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	d := &direct{conn: tcp, raw: raw}
	d.in.try = func(fd uintptr) bool { return d.in.call(syscall.SYS_READ, fd) != syscall.EAGAIN }
	d.out.try = func(fd uintptr) bool {
		for d.out.done < len(d.out.data) {
			if errno := d.out.call(syscall.SYS_WRITE, fd); errno != 0 {
				return errno != syscall.EAGAIN
			}
		}
		return true
	}
	return d
}

func (t *transfer) call(trap, fd uintptr) syscall.Errno {
	rest := t.data[t.done:]
	for {
		n, _, errno := syscall.RawSyscall(trap, fd, uintptr(unsafe.Pointer(&rest[0])), uintptr(len(rest)))
		if t.errno = errno; errno == 0 {
			t.done += int(n)
		}
		if errno != syscall.EINTR {
			return errno
		}
	}
}

func (d *direct) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	d.in.data, d.in.done = p, 0
	n, err := d.finish("read", &d.in, d.raw.Read(d.in.try))
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

func (d *direct) Write(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	d.out.data, d.out.done = p, 0
	return d.finish("write", &d.out, d.raw.Write(d.out.try))
}

// finish words an error as the net package does.
func (d *direct) finish(op string, t *transfer, waitErr error) (int, error) {
	t.data = nil
	err := waitErr
	if inner, ok := errors.AsType[*net.OpError](waitErr); ok {
		err = inner.Err
	} else if err == nil && t.errno != 0 {
		err = os.NewSyscallError(op, t.errno)
	}
	if err != nil {
		err = &net.OpError{Op: op, Net: "tcp", Source: d.conn.LocalAddr(), Addr: d.conn.RemoteAddr(), Err: err}
	}
	return t.done, err
}
