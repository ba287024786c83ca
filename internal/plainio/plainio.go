// Package plainio is the switch that turns off the two shortcuts which use package unsafe on
// Linux: io_uring for the log, and socket calls that bypass Go's scheduler.
package plainio

import "os"

// Variable is the switch. It is in the environment, so that it also reaches programs that embed the library.
const Variable = "SEEMORE_PLAIN_IO"

// Wanted reports whether only the standard library's calls may be used.
func Wanted() bool { return os.Getenv(Variable) != "" }
