package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/dev"
	"github.com/seemore-smr/seemore/internal/etcdapi"
)

// devEtcd is dev's --etcd-listen: where the first private replica serves. The others take any free port.
type devEtcd struct {
	listen string
	// chosen says that the user named the address, so no other will do.
	chosen bool
}

func (e *devEtcd) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&e.listen, "etcd-listen", "127.0.0.1:2379", "`ADDR` of the first private replica's etcd API; empty for none")
}

// assign gives each private replica's child its flag.
func (e *devEtcd) assign(w io.Writer, cfg cluster.Config, children []*dev.Child) error {
	private := cfg.Shape().Private
	if e.listen == "" || (private == 0 && !e.chosen) {
		return nil
	}
	anyPort := e.listen[:strings.LastIndexByte(e.listen, ':')+1] + "0"
	listen := e.listen
	if !e.chosen {
		if err := dev.CheckFree([]string{listen}); errors.Is(err, syscall.EADDRINUSE) {
			fmt.Fprintf(w, "%s is taken, so the etcd API is on another port.\n", listen)
			listen = anyPort
		}
	}
	if private == 0 {
		return usagef("--etcd-listen: %v", etcdapi.ErrPublicReplica)
	}
	for _, child := range children[:private] {
		child.Args = slices.Insert(child.Args, 2, "--etcd-listen="+listen)
		listen = anyPort
	}
	return nil
}

// etcdURL returns where a running child serves the etcd API, if it does.
func etcdURL(child *dev.Child) string {
	_, url, _ := strings.Cut(child.Greeting(), etcdGreeting)
	return strings.TrimSuffix(url, ".")
}

// etcdFlagOf returns the flag with which a child that is started again serves where it did.
func etcdFlagOf(child *dev.Child) string {
	if url := etcdURL(child); url != "" {
		return " --etcd-listen " + shellWord(strings.TrimPrefix(url, "http://"))
	}
	return ""
}

func printDevEtcd(w io.Writer, children []*dev.Child) {
	var urls []string
	for _, child := range children {
		if url := etcdURL(child); url != "" {
			urls = append(urls, url)
		}
	}
	if len(urls) > 0 {
		fmt.Fprintf(w, "Any etcd client works too:\n  etcdctl --endpoints %s get greeting\n", shellWord(strings.Join(urls, ",")))
	}
}
