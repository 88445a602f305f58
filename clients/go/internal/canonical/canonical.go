// Package canonical writes values as RFC 8785 JSON, and refuses those that would share their text with another value.
package canonical

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
)

const maxDepth = 128

var errTooDeep = fmt.Errorf("nested more than %d levels deep", maxDepth)

// Marshal returns the canonical form of what encoding/json makes of the value.
func Marshal(value any) ([]byte, error) {
	text, err := marshalLossless(value)
	if err != nil {
		return nil, err
	}
	return rewrite(text, true)
}

func marshalLossless(value any) ([]byte, error) {
	if err := checkLossless(reflect.ValueOf(value), 0); err != nil {
		return nil, err
	}
	return json.Marshal(value)
}

// source is well-formed JSON on its way to the canonical form.
type source struct {
	*json.Decoder
	// exactIntegers refuses the numbers that a double would round to another integer.
	exactIntegers bool
}

func rewrite(text []byte, exactIntegers bool) ([]byte, error) {
	if err := checkUnicode(text); err != nil {
		return nil, err
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	return appendValue(nil, source{decoder, exactIntegers}, 0)
}

func appendValue(out []byte, decoder source, depth int) ([]byte, error) {
	token, err := decoder.Token()
	if err != nil {
		return nil, err
	}
	switch token := token.(type) {
	case json.Delim:
		if depth == maxDepth {
			return nil, errTooDeep
		}
		if token == '[' {
			return appendArray(out, decoder, depth+1)
		}
		return appendObject(out, decoder, depth+1)
	case string:
		return appendString(out, token), nil
	case json.Number:
		return appendNumber(out, token, decoder.exactIntegers)
	case bool:
		return strconv.AppendBool(out, token), nil
	default:
		return append(out, "null"...), nil
	}
}

func appendArray(out []byte, decoder source, depth int) ([]byte, error) {
	var err error
	out = append(out, '[')
	for i := 0; decoder.More(); i++ {
		if i > 0 {
			out = append(out, ',')
		}
		if out, err = appendValue(out, decoder, depth); err != nil {
			return nil, err
		}
	}
	_, err = decoder.Token()
	return append(out, ']'), err
}

func appendObject(out []byte, decoder source, depth int) ([]byte, error) {
	type member struct {
		name  string
		units []uint16
		value []byte
	}
	var members []member
	for decoder.More() {
		token, err := decoder.Token()
		if err != nil {
			return nil, err
		}
		value, err := appendValue(nil, decoder, depth)
		if err != nil {
			return nil, err
		}
		name := token.(string)
		members = append(members, member{name, utf16.Encode([]rune(name)), value})
	}
	slices.SortFunc(members, func(a, b member) int { return slices.Compare(a.units, b.units) })

	out = append(out, '{')
	for i, member := range members {
		if i > 0 {
			if member.name == members[i-1].name {
				return nil, fmt.Errorf("the name %q appears twice in one object", member.name)
			}
			out = append(out, ',')
		}
		out = append(appendString(out, member.name), ':')
		out = append(out, member.value...)
	}
	_, err := decoder.Token()
	return append(out, '}'), err
}

var shortEscapes = map[byte]byte{'"': '"', '\\': '\\', '\b': 'b', '\t': 't', '\n': 'n', '\f': 'f', '\r': 'r'}

func appendString(out []byte, text string) []byte {
	out = append(out, '"')
	for _, char := range []byte(text) {
		if char >= ' ' && char != '"' && char != '\\' {
			out = append(out, char)
		} else if escape, ok := shortEscapes[char]; ok {
			out = append(out, '\\', escape)
		} else {
			out = fmt.Appendf(out, `\u%04x`, char)
		}
	}
	return append(out, '"')
}

func appendNumber(out []byte, number json.Number, exactIntegers bool) ([]byte, error) {
	value, err := number.Float64()
	if err != nil {
		return nil, errors.New("a number is too large for a double")
	}
	// From 1e21 up a double is written with an exponent, so it cannot be mistaken for an exact integer.
	integer := !strings.ContainsAny(string(number), ".eE")
	if size := math.Abs(value); exactIntegers && size >= 1<<53 && (integer || size < 1e21) {
		return nil, fmt.Errorf("the number %.40s is beyond 2^53 and would be rounded: pass it as a string", number)
	}
	if value == 0 {
		return append(out, '0'), nil
	}
	// encoding/json formats doubles as ECMAScript does, which is what RFC 8785 asks for.
	text, err := json.Marshal(value)
	return append(out, text...), err
}
