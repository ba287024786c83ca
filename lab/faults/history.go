package main

import (
	"fmt"
	"maps"
	"slices"

	"github.com/anishathalye/porcupine"
)

// valueMark starts every value that is written. No value is written twice, and none is empty.
const valueMark = "value-"

type verb string

const (
	get  verb = "get"
	put  verb = "put"
	del  verb = "delete"
	swap verb = "swap" // a transaction: if the key has the expected value put it and its twin, else get it
)

const twinSuffix = "/twin"

type request struct {
	verb                 verb
	key, value, expected string
}

type response struct {
	unknown  bool   // the call failed, and may take effect at any later time
	value    string // what a get or a failed swap read; "" if there is no such key
	changed  bool   // by a put, a delete that found the key, or a swap that matched
	revision int64  // of the change, if the client tells
}

// call is a request with its response.
type call struct {
	request
	response   response
	caller     int
	start, end int64
}

func step(value string, req request, resp response) (legal bool, next string) {
	switch {
	case req.verb == put:
		return true, req.value
	case req.verb == del:
		return resp.unknown || resp.changed == (value != ""), ""
	case req.verb == swap && value == req.expected:
		return resp.unknown || resp.changed, req.value
	}
	return resp.unknown || !resp.changed && resp.value == value, value
}

// model is a set of registers, checked one by one.
var model = porcupine.Model{
	Partition: func(history []porcupine.Operation) (parts [][]porcupine.Operation) {
		byKey := map[string][]porcupine.Operation{}
		for _, op := range history {
			key := op.Input.(request).key
			byKey[key] = append(byKey[key], op)
		}
		for _, key := range slices.Sorted(maps.Keys(byKey)) {
			parts = append(parts, byKey[key])
		}
		return parts
	},
	Init: func() any { return "" },
	Step: func(state, in, out any) (bool, any) { return step(state.(string), in.(request), out.(response)) },
	DescribeOperation: func(in, out any) string {
		req := in.(request)
		return fmt.Sprintf("%s %s %s %s -> %+v", req.verb, req.key, req.expected, req.value, out)
	},
}

// checkHistory returns an error unless the calls are linearizable, and then draws them in a file.
func checkHistory(calls []call, drawing string) error {
	var last int64
	for _, c := range calls {
		last = max(last, c.end)
	}
	history := make([]porcupine.Operation, len(calls))
	for i, c := range calls {
		if c.response.unknown {
			c.end = last + 1
		}
		history[i] = porcupine.Operation{ClientId: c.caller, Input: c.request, Output: c.response, Call: c.start, Return: c.end}
	}
	result, info := porcupine.CheckOperationsVerbose(model, history, patience)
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
