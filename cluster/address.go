package cluster

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

// hostName allows underscores because container runtimes put them in names. Its
// last label has a letter, so that a mistyped IPv4 address is not taken for one.
var hostName = regexp.MustCompile(`^(\w[\w-]{0,62}\.)*(\d[\d-]*)?[A-Za-z_][\w-]*\.?$`)

// canonicalAddress checks an address that others will dial, and returns one
// spelling for all the ways to write it.
func canonicalAddress(address string) (string, error) {
	host, port, err := splitAddress(address)
	if err != nil {
		return "", err
	}
	if ip, err := netip.ParseAddr(host); host == "" || err == nil && ip.IsUnspecified() {
		return "", fmt.Errorf("address %q names no host that others can reach; to bind every interface, set the listen address", address)
	}
	return net.JoinHostPort(host, strconv.Itoa(port)), nil
}

// splitAddress accepts an empty or unspecified host, as a listen address may have.
func splitAddress(address string) (host string, port int, err error) {
	host, portText, err := net.SplitHostPort(address)
	if err != nil {
		return "", 0, fmt.Errorf("address %.300q is not host:port (write IPv6 as [2001:db8::1]:7400)", address)
	}
	number, err := strconv.ParseUint(portText, 10, 16)
	if err != nil || number == 0 {
		return "", 0, fmt.Errorf("address %.300q needs a port from 1 to 65535", address)
	}
	if ip, err := netip.ParseAddr(host); err == nil && (ip.Zone() == "" || zoneName.MatchString(ip.Zone())) {
		return ip.Unmap().String(), int(number), nil
	}
	if host != "" && (len(host) > 254 || !hostName.MatchString(host)) {
		return "", 0, fmt.Errorf("address %.300q has neither a host name nor an IP address", address)
	}
	return strings.ToLower(strings.TrimSuffix(host, ".")), int(number), nil
}

var zoneName = regexp.MustCompile(`^[\w.-]+$`)
