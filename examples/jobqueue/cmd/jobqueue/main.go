// Command jobqueue runs replicas of the job queue. Try "jobqueue dev".
package main

import (
	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/command"
	"github.com/seemore-smr/seemore/examples/jobqueue"
)

func main() {
	command.Main("jobqueue", func(string) (seemore.StateMachine, error) { return new(jobqueue.Queue), nil })
}
