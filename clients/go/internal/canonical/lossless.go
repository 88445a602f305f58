package canonical

import (
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// maxSteps bounds the walk over a cyclic value. Pointers, interfaces and embedded structs are steps but not levels.
const maxSteps = 8 * maxDepth

var (
	errNotUnicode = errors.New("a string is not valid Unicode")
	jsonMarshaler = reflect.TypeFor[json.Marshaler]()
	textMarshaler = reflect.TypeFor[encoding.TextMarshaler]()
)

// checkLossless finds what encoding/json would drop or replace without a word: unexported fields and invalid UTF-8.
// Two queries that differ only there would get one key, and each other's results.
func checkLossless(value reflect.Value, steps int) error {
	if !value.IsValid() || marshalsItself(value) {
		return nil
	}
	if steps > maxSteps {
		return errTooDeep
	}
	switch value.Kind() {
	case reflect.String:
		if !utf8.ValidString(value.String()) {
			return errNotUnicode
		}
	case reflect.Pointer, reflect.Interface:
		return checkLossless(value.Elem(), steps+1)
	case reflect.Slice, reflect.Array:
		if value.Type().Elem().Kind() == reflect.Uint8 {
			return nil
		}
		for _, element := range value.Seq2() {
			if err := checkLossless(element, steps+1); err != nil {
				return err
			}
		}
	case reflect.Map:
		for name, element := range value.Seq2() {
			if err := checkLossless(name, steps+1); err != nil {
				return err
			}
			if err := checkLossless(element, steps+1); err != nil {
				return err
			}
		}
	case reflect.Struct:
		return checkFields(value, steps+1)
	}
	return nil
}

func checkFields(value reflect.Value, steps int) error {
	for i := range value.NumField() {
		field := value.Type().Field(i)
		if field.Name == "_" || field.Tag.Get("json") == "-" {
			continue
		}
		if !field.IsExported() && !embedsStruct(field) {
			return fmt.Errorf(`the field %s.%s is unexported, so JSON leaves it out: export it or tag it json:"-"`,
				value.Type(), field.Name)
		}
		if err := checkLossless(value.Field(i), steps); err != nil {
			return err
		}
	}
	return nil
}

func embedsStruct(field reflect.StructField) bool {
	embedded := field.Type
	if embedded.Kind() == reflect.Pointer {
		embedded = embedded.Elem()
	}
	return field.Anonymous && embedded.Kind() == reflect.Struct
}

func marshalsItself(value reflect.Value) bool {
	receiver := value.Type()
	if value.CanAddr() && value.Kind() != reflect.Pointer && value.Kind() != reflect.Interface {
		receiver = reflect.PointerTo(receiver)
	}
	return receiver.Implements(jsonMarshaler) || receiver.Implements(textMarshaler)
}

// checkUnicode looks at well-formed JSON for what a MarshalJSON method can let through: invalid UTF-8, and escapes of
// half a surrogate pair. The decoder would read both as U+FFFD.
func checkUnicode(text []byte) error {
	if !utf8.Valid(text) {
		return errNotUnicode
	}
	for i := 0; i < len(text); i++ {
		if text[i] != '\\' {
			continue
		}
		if unit := escapedUnit(text[i:]); utf16.IsSurrogate(unit) {
			i += len(`\u0000`)
			if utf16.DecodeRune(unit, escapedUnit(text[i:])) == unicode.ReplacementChar {
				return errNotUnicode
			}
		}
		i++
	}
	return nil
}

// escapedUnit reads a \uXXXX escape at the start of the text, or returns 0.
func escapedUnit(text []byte) rune {
	if len(text) < len(`\u0000`) || text[0] != '\\' || text[1] != 'u' {
		return 0
	}
	unit, _ := strconv.ParseUint(string(text[2:6]), 16, 16)
	return rune(unit)
}
