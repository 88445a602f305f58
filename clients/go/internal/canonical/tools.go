package canonical

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
)

var errNotATool = errors.New("it must be an object with a string name")

// MarshalTools returns the canonical form of each tool in the array of an MCP tools/list result, without the members
// that do not count towards its fingerprint.
func MarshalTools(tools any) ([][]byte, error) {
	text, err := marshalLossless(tools)
	if err != nil {
		return nil, err
	}
	// A nil slice is written as null, and is how Go says "no tools".
	if value := reflect.ValueOf(tools); value.Kind() == reflect.Slice && value.IsNil() && !marshalsItself(value) {
		return nil, nil
	}
	var items []json.RawMessage
	if json.Unmarshal(text, &items) != nil || items == nil {
		return nil, errors.New("they must be the array in a tools/list result")
	}
	forms := make([][]byte, len(items))
	for i, item := range items {
		if item, err = trimTool(item); err == nil {
			// Schemas often state 64-bit bounds, and their reader has no way to pass those as strings.
			forms[i], err = rewrite(item, false)
		}
		if err != nil {
			return nil, fmt.Errorf("tools[%d]: %w", i, err)
		}
	}
	return forms, nil
}

// trimTool takes compact JSON. It copies members as text, since decoding would hide a repeated name or bad Unicode.
func trimTool(tool []byte) ([]byte, error) {
	decoder := json.NewDecoder(bytes.NewReader(tool))
	if token, _ := decoder.Token(); token != json.Delim('{') {
		return nil, errNotATool
	}
	var kept [][]byte
	named := false
	for decoder.More() {
		start := decoder.InputOffset()
		name, err := decoder.Token()
		if err != nil {
			return nil, err
		}
		var value json.RawMessage
		if err := decoder.Decode(&value); err != nil {
			return nil, err
		}
		if name == "_meta" || string(value) == "null" || name == "description" && string(value) == `""` {
			continue
		}
		named = named || name == "name" && value[0] == '"'
		kept = append(kept, bytes.TrimPrefix(tool[start:decoder.InputOffset()], []byte(",")))
	}
	if !named {
		return nil, errNotATool
	}
	return fmt.Appendf(nil, "{%s}", bytes.Join(kept, []byte(","))), nil
}
