package cluster

import (
	"encoding/binary"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

func fixture(tb testing.TB) string {
	tb.Helper()
	data, err := os.ReadFile("testdata/v1/cluster.toml")
	if err != nil {
		tb.Fatal(err)
	}
	return string(data)
}

func TestVersion1FolderOpens(t *testing.T) {
	f, err := Open("testdata/v1")
	if err != nil {
		t.Fatal(err)
	}
	cfg := f.Config
	if f.Role != RoleReplica || f.Index != 1 || f.Listen != "[2001:db8::2]:7400" ||
		cfg.Shape() != (Shape{Private: 2, Public: 4, Crash: 1, Byzantine: 1}) ||
		cfg.Mode != Lion || cfg.Timeout != time.Second || cfg.CheckpointBytes != 64<<20 {
		t.Errorf("role %v, index %d, listen %s, config %+v", f.Role, f.Index, f.Listen, cfg)
	}
}

func utf16Text(s string, order binary.AppendByteOrder) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(s)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

func TestFilesFromOtherEditorsReadAlike(t *testing.T) {
	clean := fixture(t)
	want, _, err := parseFile([]byte(clean))
	if err != nil {
		t.Fatal(err)
	}
	for name, file := range map[string]string{
		"byte-order mark":   "\ufeff" + clean,
		"CRLF":              strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":                strings.ReplaceAll(clean, "\n", "\r"),
		"UTF-16LE":          utf16Text("\ufeff"+clean, binary.LittleEndian),
		"UTF-16BE":          utf16Text("\ufeff"+clean, binary.BigEndian),
		"unmarked UTF-16LE": utf16Text(clean, binary.LittleEndian),
		"unmarked UTF-16BE": utf16Text(clean, binary.BigEndian),
		"Latin-1 comment":   "# caf\xe9\n" + clean,
		"no-break spaces":   strings.ReplaceAll(clean, " = ", "\u00a0=\u00a0"),
		"upper case":        strings.NewReplacer("FALSE", "false", "DB1.EXAMPLE.COM", "db1.example.com", "DB8::", "db8::").Replace(strings.ToUpper(clean)),
	} {
		if got, _, err := parseFile([]byte(file)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestMistakesAreNamed(t *testing.T) {
	clean := fixture(t)
	cfg, _, _ := parseFile([]byte(clean))
	for _, tc := range []struct{ old, new, want string }{
		{"byzantine = 1", "byzantin = 1", `line 18: unknown key "byzantin"; the nearest valid key is "byzantine"`},
		{"public_crash =", "public-crash =", `nearest valid key is "public_crash"`},
		{"address =", "addr =", `line 42: unknown key "addr"; the nearest valid key is "address"`},
		{"[[replica]]", "[[replicas]]", `line 39: unknown key "replicas"; the nearest valid key is "replica"`},
		{"id = 5", "id = 5\nlisten = ':1'", `"listen" belongs above the first [[replica]]`},
		{"# listen = \"0.0.0.0:7400\"", "listen = '7400'", `listen: address "7400" is not host:port`},
		{"version = 1", "version = 3\nnovelty = true", "version 3 and this release reads up to version 2"},
		{"version = 1", "version = 1\nfirst_version = 2", `"first_version" must be from 1`},
		{"version = 1", "version = 0", "no version 0"},
		{"version = 1", "", `"version" is missing`},
		{"byzantine = 1", "", `"byzantine" is missing`},
		{`trust = "private"`, "", `section 1 of 6: "trust" is missing`},
		{"byzantine = 1", "byzantine = 1\nByzantine = 0", "given twice"},
		{"byzantine = 1", "byzantine = 1\nbyzantine = 0", "line 19: "},
		{"byzantine = 1", `byzantine = "1"`, `line 18: "byzantine" takes a whole number`},
		{"byzantine = 1", "byzantine = 2", "nearest valid cluster has 2 private and 7 public"},
		{"byzantine = 1", "byzantine 1", "line 18: "},
		{`mode = "lion"`, `mode = "loin"`, `line 22: unknown mode "loin"`},
		{`timeout = "1s"`, "timeout = 5", `"timeout" takes text in quotes`},
		{`timeout = "1s"`, `timeout = "5"`, `line 9: "5" is not a duration`},
		{`timeout = "1s"`, `timeout = "1ns"`, "timeout must be from 10ms"},
		{`trust = "public"`, "trust = 1", `section 3 of 6: "trust" takes text`},
		{`trust = "private"`, `trust = "public"`, "one private replica must survive"},
		{"id = 5", "id = 4", "two replicas have the id 4"},
		{"192.0.2.4:7400", "DB1.example.com.:07400", "replicas 0 and 5 have the same address"},
		{"192.0.2.4:7400", "[2001:DB8:0::2]:7400", "replicas 1 and 5 have the same address"},
		{cfg.Replicas[5].Key.String(), cfg.Replicas[0].Key.String(), "replica 0 and replica 5 have the same key"},
		{cfg.Operators[0].String(), cfg.Replicas[5].Key.String(), "replica 5 and operator 1 have the same key"},
		{cfg.Clients[0].String(), "abc", `line 30: "abc" is not a public key`},
	} {
		_, _, err := parseFile([]byte(strings.Replace(clean, tc.old, tc.new, 1)))
		wantError(t, err, tc.want)
	}
}

func TestAddresses(t *testing.T) {
	for _, good := range []string{"a:1", "app_db_1:7400", "3com.example:65535", "0a1b2c:1", "[::1]:7400", "[fe80::1%eth0]:1"} {
		if _, err := canonicalAddress(good); err != nil {
			t.Error(err)
		}
	}
	for bad, want := range map[string]string{
		"host": "not host:port", "::1:7400": "write IPv6 as", "http://host:1": "not host:port",
		"host:0": "needs a port", "host:65536": "needs a port", "host:http": "needs a port",
		":7400": "names no host", "0.0.0.0:1": "names no host", "[::]:1": "names no host",
		"10.0.0.256:1": "neither a host name", "a b:1": "neither a host name", "[::1%\"\n]:1": "neither a host name",
	} {
		_, err := canonicalAddress(bad)
		wantError(t, err, want)
	}
}

func FuzzParseFile(f *testing.F) {
	clean := fixture(f)
	for _, seed := range []string{
		clean, clean[:len(clean)/2], utf16Text("\ufeff"+clean, binary.LittleEndian), "", "\x00",
		"replica = [{id = 0}, 1]", "[replica]\nid.x = 1", "\"a\\nb\" = 1\n\"a\\nb\" = 2", "mode = {}\nclients = [[1]]",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		cfg, _, err := parseFile(data)
		if err != nil {
			wantError(t, err, "")
			return
		}
		if again, _, err := parseFile(formatFile(cfg)); err != nil || !reflect.DeepEqual(again, cfg) {
			t.Errorf("%+v came back as %+v, %v", cfg, again, err)
		}
	})
}
