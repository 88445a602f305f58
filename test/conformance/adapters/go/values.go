package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	oncecache "github.com/oncecache/oncecache/clients/go"
)

// values runs the operations that carry a T.
type values[T any] struct {
	*adapter
	parse  func(string) (T, error)
	format func(T) string
}

func parseJSON(text string) (value any, err error) {
	err = json.Unmarshal([]byte(text), &value)
	return value, err
}

func formatJSON(value any) string {
	// What was decoded from JSON can always be encoded.
	text, _ := json.Marshal(value)
	return string(text)
}

func (v values[T]) run(r request) (object, error) {
	own := v.call(r.ID)
	switch r.Op {
	case "getOrCompute":
		value, err := oncecache.GetOrCompute(own.ctx, v.client, r.Key, func(ctx context.Context) (none T, _ error) {
			v.print(r.ID, "computing", true)
			select {
			case <-ctx.Done():
				return none, ctx.Err()
			case finish := <-own.finished:
				if finish.Error != nil {
					return none, errors.New(*finish.Error)
				}
				return v.parse(finish.Value)
			}
		}, r.options()...)
		return object{"value": v.format(value)}, err
	case "acquire":
		handle, err := oncecache.Acquire[T](own.ctx, v.client, r.Key, r.options()...)
		if err != nil {
			return nil, err
		}
		own.handle = handle
		if !handle.Hit() {
			return object{"hit": false, "source": handle.Source(), "value": nil}, nil
		}
		value, err := handle.Value()
		return object{"hit": true, "source": handle.Source(), "value": v.format(value)}, err
	case "get":
		value, found, err := oncecache.Get[T](own.ctx, v.client, r.Key)
		if !found {
			return object{"value": nil}, err
		}
		return object{"value": v.format(value)}, nil
	case "set", "publish":
		value, err := v.parse(r.Value)
		if err != nil {
			return nil, err
		}
		var stored bool
		if r.Op == "set" {
			stored, err = v.client.Set(own.ctx, r.Key, value, r.options()...)
		} else {
			stored, err = v.handle(r).Publish(own.ctx, value)
		}
		return object{"stored": stored}, err
	case "fail":
		return object{}, v.handle(r).Fail(own.ctx, errors.New(*r.Error))
	case "release":
		return object{}, v.handle(r).Release(own.ctx, r.Outcome)
	}
	return nil, fmt.Errorf("unknown op %q", r.Op)
}

func (v values[T]) handle(r request) *oncecache.Handle[T] {
	return v.call(r.Call).handle.(*oncecache.Handle[T])
}
