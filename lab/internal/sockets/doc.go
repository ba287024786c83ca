// Package sockets tells which process is at the other end of a loopback connection.
package sockets
