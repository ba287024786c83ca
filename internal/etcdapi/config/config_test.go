package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

func load(t *testing.T, file string, args, environment []string, apply bool) (values, notes string, err error) {
	t.Helper()
	flags := pflag.NewFlagSet("serve", pflag.ContinueOnError)
	flags.String("listen", "", "")
	flags.String("cert-file", "", "")
	flags.StringSlice("cipher-suites", nil, "")
	flags.Int64("quota-backend-bytes", 0, "")
	flags.Duration("grpc-keepalive-interval", 0, "")
	Register(flags)
	if file != "" {
		path := filepath.Join(t.TempDir(), "etcd.yml")
		if err := os.WriteFile(path, []byte(file), 0o600); err != nil {
			t.Fatal(err)
		}
		environment = append(environment, "ETCD_CONFIG_FILE="+path)
	}
	if err := flags.Parse(args); err != nil {
		t.Fatal(err)
	}
	found, err := Load(flags, environment, apply)
	flags.Visit(func(f *pflag.Flag) {
		if !f.Hidden && f.Name != fileFlag {
			values += fmt.Sprintf("%s=%s ", f.Name, f.Value)
		}
	})
	return values, fmt.Sprint(found), err
}

func TestSettingsAreAppliedOrExplained(t *testing.T) {
	const file = "\ufeffname: infra1\r\nQuota-Backend-Bytes: 8589934592\r\ncors:\r\ngrpc-keepalive-interval: 5000000000\r\n" +
		"cipher-suites: [A, B]\r\nforce-new-cluster: false\r\nclient-transport-security:\r\n  cert-file: /a b.crt\r\n" +
		"peer-transport-security:\r\n  cert-file: peer.crt\r\nmystery: {a: 1}\r\n"
	for name, test := range map[string]struct {
		file              string
		args, environment []string
		public            bool
		values            string
		notes             []string
	}{
		"variables": {
			environment: []string{"ETCD_CERT_FILE=a.crt\r", "ETCD_DATA_DIR=/secret", "ETCD_LISTEN=x", "ETCD_NAME=", "ETCDCTL_API=3"},
			values:      "cert-file=a.crt ", notes: []string{"ETCD_DATA_DIR the data is", "ETCD_LISTEN it is not"},
		},
		"flags first": {
			args: []string{"--cert-file", "b.crt", "--pre-vote", "--name", "x"}, environment: []string{"ETCD_CERT_FILE=a.crt"},
			values: "cert-file=b.crt ", notes: []string{"ETCD_CERT_FILE --cert-file is given too", "--pre-vote all timers", "--name a replica"},
		},
		"file": {
			file: file, environment: []string{"ETCD_CERT_FILE=a.crt"},
			values: "cert-file=/a b.crt cipher-suites=[A,B] grpc-keepalive-interval=5s quota-backend-bytes=8589934592 ",
			notes:  []string{"ETCD_CERT_FILE as in etcd", "name a replica", "peer-transport-security.cert-file links", "mystery it is not", "force-new-cluster seemore recover"},
		},
		"public replica": {environment: []string{"ETCD_CERT_FILE=a.crt"}, public: true, notes: []string{"ETCD_CERT_FILE a public replica"}},
	} {
		values, notes, err := load(t, test.file, test.args, test.environment, !test.public)
		if err != nil || values != test.values || strings.Count(notes, "{") != len(test.notes) || strings.Contains(notes, "secret") {
			t.Errorf("%s: got %q, %s, %v", name, values, notes, err)
		}
		for _, note := range test.notes {
			if !strings.Contains(notes, note) {
				t.Errorf("%s: no note %q in %s", name, note, notes)
			}
		}
	}
}

func TestBadSettingsNameTheirSource(t *testing.T) {
	for want, source := range map[string][2]string{
		"ETCD_QUOTA_BACKEND_BYTES: invalid":  {"", "ETCD_QUOTA_BACKEND_BYTES=8G"},
		"ETCD_FORCE_NEW_CLUSTER cannot":      {"", "ETCD_FORCE_NEW_CLUSTER=true"},
		"no such file":                       {"", "ETCD_CONFIG_FILE=missing.yml"},
		"etcd.yml: yaml":                     {"- a list", ""},
		"cert-file, on line 2, is neither a": {"\ncert-file: {a: b}", ""},
	} {
		if _, _, err := load(t, source[0], nil, source[1:], true); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
