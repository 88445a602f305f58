package oncecache

import (
	"bytes"
	"encoding/json"
	"reflect"
	"unicode/utf8"
	"unsafe"

	"github.com/oncecache/oncecache/clients/go/internal/clone"
	"github.com/oncecache/oncecache/clients/go/internal/mirror"
)

// Codec is how values become bytes. Clients that share keys have to use the same one.
type Codec int

const (
	// JSON carries any type, through encoding/json.
	JSON Codec = iota
	// Text carries a string, as UTF-8.
	Text
	// Bytes carries a []byte.
	Bytes
)

// checkType refuses a T that the codec cannot carry, before any work is done for it.
func checkType[T any](codec Codec) error {
	_, isString := any((*T)(nil)).(*string)
	_, isBytes := any((*T)(nil)).(*[]byte)
	switch {
	case codec == Text && !isString:
		return invalid("the Text codec carries string, not %s", reflect.TypeFor[T]())
	case codec == Bytes && !isBytes:
		return invalid("the Bytes codec carries []byte, not %s", reflect.TypeFor[T]())
	}
	return nil
}

// encode returns bytes that no later change to the value affects.
func encode(codec Codec, value any) ([]byte, error) {
	switch codec {
	case Text:
		if err := checkValue[string](value, "Text"); err != nil {
			return nil, err
		}
		if !utf8.ValidString(value.(string)) {
			return nil, invalid("the value is not valid UTF-8: use the Bytes codec")
		}
		return []byte(value.(string)), nil
	case Bytes:
		if err := checkValue[[]byte](value, "Bytes"); err != nil {
			return nil, err
		}
		return bytes.Clone(value.([]byte)), nil
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return nil, invalid("the value cannot be written as JSON: %w", err)
	}
	return bytes.TrimSuffix(text.Bytes(), []byte("\n")), nil
}

func checkValue[T any](value any, codec string) error {
	if _, ok := value.(T); !ok {
		return invalid("the %s codec carries %s, not %T", codec, reflect.TypeFor[T](), value)
	}
	return nil
}

// decode returns a T that shares nothing changeable with the bytes. T has passed checkType.
func decode[T any](codec Codec, data []byte) (T, error) {
	var value T
	switch codec {
	case Text:
		if !utf8.Valid(data) {
			return value, invalid("the stored value is not UTF-8: was it written with another codec?")
		}
		// Encoded bytes never change and never reach a caller, so the string can share them.
		*any(&value).(*string) = unsafe.String(unsafe.SliceData(data), len(data))
	case Bytes:
		*any(&value).(*[]byte) = append([]byte{}, data...)
	default:
		return decodeJSON[T](data)
	}
	return value, nil
}

func decodeJSON[T any](data []byte) (T, error) {
	var value, none T
	if err := json.Unmarshal(data, &value); err != nil {
		return none, invalid("the value cannot be read from JSON as %s: %w", reflect.TypeFor[T](), err)
	}
	return value, nil
}

// decoded is a value that callers only ever get copies of.
type decoded[T any] struct {
	value T
	copy  func(T) T
}

// decodeMirrored is decode for an entry that is read again and again: it decodes once, and copies from then on.
func decodeMirrored[T any](codec Codec, entry *mirror.Entry) (T, error) {
	if kept := entry.Decoded.Load(); kept != nil {
		if kept, ok := (*kept).(*decoded[T]); ok {
			return kept.copy(kept.value), nil
		}
	}
	value, err := decode[T](codec, entry.Value)
	if err != nil || codec == Bytes {
		return value, err
	}
	copy := clone.For[T]()
	if copy == nil {
		return value, nil
	}
	var kept any = &decoded[T]{value, copy}
	entry.Decoded.Store(&kept)
	return copy(value), nil
}
