// Package workload runs callers that read and write a key-value store, records what they saw, and
// checks that it is linearizable and that no acknowledged write is lost.
package workload

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
)

// ValueMark starts every value that is written. No value is written twice, and none is empty.
const ValueMark = "value-"

// Verb is a kind of request.
type Verb string

// The verbs. Swap is a transaction: if the key has the expected value, put it and its twin, else get it.
const (
	Get    Verb = "get"
	Put    Verb = "put"
	Delete Verb = "delete"
	Swap   Verb = "swap"
)

// TwinSuffix names the second key that a swap writes.
const TwinSuffix = "/twin"

// Request is what a caller asks for.
type Request struct {
	Verb                 Verb
	Key, Value, Expected string
}

// Response is what a caller is told.
type Response struct {
	Unknown  bool   // the call failed, and may take effect at any later time
	Value    string // what a get or a failed swap read; "" if there is no such key
	Changed  bool   // by a put, a delete that found the key, or a swap that matched
	Revision int64  // of the change, if the client tells
}

// Call is a request with its response.
type Call struct {
	Request
	Response   Response
	Caller     int
	Start, End time.Duration // on the load's clock
}

func step(value string, req Request, resp Response) (legal bool, next string) {
	switch {
	case req.Verb == Put:
		return true, req.Value
	case req.Verb == Delete:
		return resp.Unknown || resp.Changed == (value != ""), ""
	case req.Verb == Swap && value == req.Expected:
		return resp.Unknown || resp.Changed, req.Value
	}
	return resp.Unknown || !resp.Changed && resp.Value == value, value
}

// model is a set of registers, checked one by one.
var model = porcupine.Model{
	Partition: func(history []porcupine.Operation) (parts [][]porcupine.Operation) {
		byKey := map[string][]porcupine.Operation{}
		for _, op := range history {
			key := op.Input.(Request).Key
			byKey[key] = append(byKey[key], op)
		}
		for _, key := range slices.Sorted(maps.Keys(byKey)) {
			parts = append(parts, byKey[key])
		}
		return parts
	},
	Init: func() any { return "" },
	Step: func(state, in, out any) (bool, any) { return step(state.(string), in.(Request), out.(Response)) },
	DescribeOperation: func(in, out any) string {
		req := in.(Request)
		return fmt.Sprintf("%s %s %s %s -> %+v", req.Verb, req.Key, req.Expected, req.Value, out)
	},
}

// checkTimeout bounds the search, which is exponential in the calls of unknown outcome.
const checkTimeout = time.Minute

// Check returns an error unless the calls are linearizable, and then draws them in an HTML file.
func Check(calls []Call, drawing string) error {
	var last time.Duration
	for _, c := range calls {
		last = max(last, c.End)
	}
	history := make([]porcupine.Operation, len(calls))
	for i, c := range calls {
		if c.Response.Unknown {
			c.End = last + 1
		}
		history[i] = porcupine.Operation{ClientId: c.Caller, Input: c.Request, Output: c.Response, Call: int64(c.Start), Return: int64(c.End)}
	}
	result, info := porcupine.CheckOperationsVerbose(model, history, checkTimeout)
	if result == porcupine.Ok {
		return nil
	}
	verdict := "is not linearizable"
	if result == porcupine.Unknown {
		verdict = "could not be checked in time"
	}
	if err := porcupine.VisualizePath(model, info, drawing); err != nil {
		return fmt.Errorf("the history %s, and drawing it failed: %w", verdict, err)
	}
	return fmt.Errorf("the history %s: open %s", verdict, drawing)
}
