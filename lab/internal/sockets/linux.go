//go:build linux

package sockets

import (
	"encoding/binary"
	"fmt"
	"math"
	"net"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// Holds reports whether a process has a socket open.
func Holds(pid int, inode uint32) bool {
	dir, socket := fmt.Sprintf("/proc/%d/fd/", pid), fmt.Sprintf("socket:[%d]", inode)
	files, _ := os.ReadDir(dir) // a process that has ended has none
	return slices.ContainsFunc(files, func(file os.DirEntry) bool {
		target, err := os.Readlink(dir + file.Name())
		return err == nil && target == socket
	})
}

// socketID is the kernel's inet_diag_sockid; see sock_diag(7).
type socketID struct {
	LocalPort, RemotePort [2]byte
	Local, Remote         [16]byte
	Interface             uint32
	Cookie                uint64
}

// FarEnd returns the inode of a loopback connection's other end, or 0 if that has closed.
// Reading /proc/net/tcp for each connection would cost more than the whole load.
func FarEnd(conn net.Conn) (inode uint32, err error) {
	request := struct {
		unix.NlMsghdr
		Family, Protocol, _, _ uint8
		States                 uint32
		ID                     socketID
	}{Family: unix.AF_INET, Protocol: unix.IPPROTO_TCP, States: math.MaxUint32, ID: socketID{Cookie: math.MaxUint64}}
	request.NlMsghdr = unix.NlMsghdr{Len: uint32(binary.Size(request)), Type: unix.SOCK_DIAG_BY_FAMILY, Flags: unix.NLM_F_REQUEST}
	far, near := conn.RemoteAddr().(*net.TCPAddr), conn.LocalAddr().(*net.TCPAddr)
	binary.BigEndian.PutUint16(request.ID.LocalPort[:], uint16(far.Port))
	binary.BigEndian.PutUint16(request.ID.RemotePort[:], uint16(near.Port))
	copy(request.ID.Local[:], far.IP.To4())
	copy(request.ID.Remote[:], near.IP.To4())

	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return 0, fmt.Errorf("open a sock_diag socket: %w", err)
	}
	kernel := os.NewFile(uintptr(fd), "sock_diag")
	defer func() { _ = kernel.Close() }()
	if err := binary.Write(kernel, binary.NativeEndian, request); err != nil {
		return 0, err
	}
	const inodeAt = unix.SizeofNlMsghdr + 68
	var answer [inodeAt + 4]byte
	if _, err := kernel.Read(answer[:]); err != nil || binary.NativeEndian.Uint16(answer[4:]) != unix.SOCK_DIAG_BY_FAMILY {
		return 0, err
	}
	return binary.NativeEndian.Uint32(answer[inodeAt:]), nil
}
