package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
)

// describeHardware says what Linux tells of the machine, and of the file system that holds dir.
func describeHardware(dir string) string {
	find := func(file, pattern string) string {
		text, _ := os.ReadFile(file) // other systems get a shorter description
		if match := regexp.MustCompile(pattern).FindSubmatch(text); match != nil {
			return string(match[1])
		}
		return ""
	}
	parts := []string{fmt.Sprintf("%d cores of %s", runtime.NumCPU(), cmp.Or(find("/proc/cpuinfo", `model name\s*: (.*)`), runtime.GOARCH))}
	if kib, err := strconv.Atoi(find("/proc/meminfo", `MemTotal:\s*(\d+)`)); err == nil {
		parts = append(parts, fmt.Sprintf("%d GiB", kib>>20))
	}
	if kind := fileSystemOf(dir); kind == "tmpfs" {
		parts = append(parts, "tmpfs (**where fsync does nothing**: use -dir)")
	} else if kind != "" {
		parts = append(parts, kind)
	}
	return strings.Join(append(parts, runtime.GOOS, runtime.Version()), ", ")
}

func fileSystemOf(dir string) (kind string) {
	mounts, _ := os.ReadFile("/proc/mounts")
	dir, _ = filepath.Abs(dir)
	longest := 0
	for line := range strings.Lines(string(mounts)) {
		if f := strings.Fields(line); len(f) > 2 && len(f[1]) >= longest && strings.HasPrefix(dir+"/", strings.TrimSuffix(f[1], "/")+"/") {
			longest, kind = len(f[1]), f[2]
		}
	}
	return kind
}
