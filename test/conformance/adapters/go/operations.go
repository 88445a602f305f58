package main

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	oncecache "github.com/oncecache/oncecache/clients/go"
)

func (r request) options() []oncecache.Option {
	var options []oncecache.Option
	add := func(given bool, option oncecache.Option) {
		if given {
			options = append(options, option)
		}
	}
	add(r.TTLMs != 0, oncecache.TTL(time.Duration(r.TTLMs)*time.Millisecond))
	add(r.Tags != nil, oncecache.Tags(r.Tags...))
	add(r.Force, oncecache.Force())
	add(r.WaitForMirrors, oncecache.WaitForMirrors())
	if r.Op != "setFingerprint" {
		add(r.Subject != "", oncecache.Subject(r.Subject))
		add(r.Fingerprint != "", oncecache.Fingerprint(r.Fingerprint))
	}
	return options
}

func (a *adapter) run(r request) (object, error) {
	ctx := a.call(r.ID).ctx
	switch r.Op {
	case "keyOf":
		key, err := oncecache.KeyOf(json.RawMessage(r.JSON))
		return object{"key": key}, err
	case "fingerprintOf":
		var items []json.RawMessage
		if err := json.Unmarshal([]byte(r.JSON), &items); err != nil {
			return nil, err
		}
		fingerprint, err := oncecache.FingerprintOf(items)
		return object{"fingerprint": fingerprint}, err
	case "connect":
		return object{}, a.connect(r)
	case "finish":
		a.call(r.Call).finished <- r
		return object{}, nil
	case "cancel":
		a.call(r.Call).cancel()
		return object{}, nil
	case "inspect":
		info, found, err := a.client.Inspect(ctx, r.Key)
		if !found {
			return object{"entry": nil}, err
		}
		return object{"entry": object{"state": info.State, "sizeBytes": info.SizeBytes, "tags": append([]string{}, info.Tags...)}}, nil
	case "invalidate":
		result, err := a.client.Invalidate(ctx, r.Selector, r.options()...)
		return object{"removed": result.Removed}, err
	case "setFingerprint":
		result, err := a.client.SetFingerprint(ctx, r.Subject, r.Fingerprint, r.options()...)
		return object{"changed": result.Changed}, err
	case "getFingerprint":
		fingerprint, err := a.client.GetFingerprint(ctx, r.Subject)
		if fingerprint == "" {
			return object{"fingerprint": nil}, err
		}
		return object{"fingerprint": fingerprint}, nil
	case "watch":
		for event, err := range a.client.Watch(ctx, r.Cursor) {
			if err == nil {
				a.print(r.ID, "event", eventObject(event))
			} else if ctx.Err() == nil {
				return nil, err
			}
		}
		return object{}, nil
	case "stats":
		stats := a.client.Stats()
		return object{
			"connected": stats.Connected, "mirrorHits": stats.MirrorHits, "computed": stats.Computed,
			"degraded": stats.Degraded, "fenced": stats.Fenced, "reconnects": stats.Reconnects,
			"resets": stats.Resets, "mirrorEntries": stats.MirrorEntries,
		}, nil
	case "close":
		return object{}, a.client.Close(ctx)
	}
	return a.values(r)
}

func (a *adapter) connect(r request) (err error) {
	config := oncecache.Config{
		URL:           fmt.Sprint(r.URL),
		Namespace:     r.Namespace,
		Token:         r.Token,
		DisableMirror: r.Mirror != nil && !*r.Mirror,
		Timeout:       time.Duration(r.TimeoutMs) * time.Millisecond,
	}
	if list, ok := r.URL.([]any); ok {
		var urls []string
		for _, url := range list {
			urls = append(urls, fmt.Sprint(url))
		}
		config.URL = strings.Join(urls, ",")
	}
	switch r.Codec {
	case "text":
		parse, format := func(text string) (string, error) { return text, nil }, func(text string) string { return text }
		config.Codec, a.values = oncecache.Text, values[string]{a, parse, format}.run
	case "bytes":
		encoding := base64.StdEncoding
		config.Codec, a.values = oncecache.Bytes, values[[]byte]{a, encoding.DecodeString, encoding.EncodeToString}.run
	default:
		a.values = values[any]{a, parseJSON, formatJSON}.run
	}
	a.client, err = oncecache.Connect(config)
	return err
}

func eventObject(event oncecache.WatchEvent) object {
	selector := object{}
	for name, value := range (object{
		"key": event.Selector.Key, "prefix": event.Selector.Prefix, "tag": event.Selector.Tag,
		"subject": event.Selector.Subject, "all": event.Selector.All,
	}) {
		if value != "" && value != false {
			selector[name] = value
		}
	}
	return object{
		"type": event.Type, "cursor": event.Cursor, "selector": selector,
		"subject": event.Subject, "fingerprint": event.Fingerprint,
	}
}
