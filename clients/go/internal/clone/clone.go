// Package clone copies values that encoding/json has decoded, at a small fraction of the cost of decoding them again.
package clone

import (
	"encoding"
	"encoding/json"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"
)

// detach replaces whatever a settable value shares with its original by a copy. It is nil for a type that shares
// nothing that can be changed, such as a struct of strings and numbers.
type detach func(reflect.Value)

// cloners holds a func(T) T for each type T met so far.
var cloners sync.Map

// For returns a function that copies a freshly decoded T. It returns nil if T holds a type that decodes itself and
// may therefore hide references in unexported fields.
func For[T any]() func(T) T {
	target := reflect.TypeFor[T]()
	if cloner, ok := cloners.Load(target); ok {
		return cloner.(func(T) T)
	}
	var cloner func(T) T
	planner := planner{open: map[reflect.Type]*detach{}}
	switch step := planner.plan(target); {
	case planner.opaque:
	case step == nil:
		cloner = func(value T) T { return value }
	default:
		cloner = func(value T) T {
			step(reflect.ValueOf(&value).Elem())
			return value
		}
	}
	cloners.Store(target, cloner)
	return cloner
}

type planner struct {
	// open holds the types being planned, so that a recursive one can refer to its own plan.
	open   map[reflect.Type]*detach
	opaque bool
}

func (p *planner) plan(target reflect.Type) detach {
	if target == reflect.TypeFor[time.Time]() {
		return nil
	}
	if step, ok := p.open[target]; ok {
		return func(value reflect.Value) { (*step)(value) }
	}
	step := new(detach)
	p.open[target] = step
	defer delete(p.open, target)

	switch target.Kind() {
	case reflect.Pointer:
		*step = detachPointer(p.plan(target.Elem()))
	case reflect.Slice:
		*step = detachSlice(detachElements(p.plan(target.Elem())))
	case reflect.Array:
		*step = detachElements(p.plan(target.Elem()))
	case reflect.Map:
		p.opaque = p.opaque || p.plan(target.Key()) != nil
		*step = detachMap(p.plan(target.Elem()))
	case reflect.Struct:
		*step = p.planFields(target)
	case reflect.Interface:
		*step = detachInterface
	default:
		return nil
	}
	if decodesItself(target) && target != reflect.TypeFor[json.RawMessage]() {
		p.opaque = true
	}
	return *step
}

func (p *planner) planFields(target reflect.Type) detach {
	var steps []detach
	for i := range target.NumField() {
		field := target.Field(i)
		// The decoder leaves unexported fields at zero, but fills the exported fields of an embedded struct.
		if !field.IsExported() && !(field.Anonymous && field.Type.Kind() == reflect.Struct) {
			continue
		}
		if step := p.plan(field.Type); step != nil {
			steps = append(steps, func(value reflect.Value) { step(value.Field(i)) })
		}
	}
	if steps == nil {
		return nil
	}
	return func(value reflect.Value) {
		for _, step := range steps {
			step(value)
		}
	}
}

func decodesItself(target reflect.Type) bool {
	pointer := reflect.PointerTo(target)
	return pointer.Implements(reflect.TypeFor[json.Unmarshaler]()) ||
		pointer.Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

func detachPointer(target detach) detach {
	return func(value reflect.Value) {
		if value.IsNil() {
			return
		}
		fresh := reflect.New(value.Type().Elem())
		fresh.Elem().Set(value.Elem())
		if target != nil {
			target(fresh.Elem())
		}
		value.Set(fresh)
	}
}

func detachSlice(elements detach) detach {
	return func(value reflect.Value) {
		if value.IsNil() {
			return
		}
		fresh := reflect.MakeSlice(value.Type(), value.Len(), value.Len())
		reflect.Copy(fresh, value)
		value.Set(fresh)
		if elements != nil {
			elements(value)
		}
	}
}

func detachElements(element detach) detach {
	if element == nil {
		return nil
	}
	return func(value reflect.Value) {
		for i := range value.Len() {
			element(value.Index(i))
		}
	}
}

func detachMap(element detach) detach {
	return func(value reflect.Value) {
		if value.IsNil() {
			return
		}
		fresh := reflect.MakeMapWithSize(value.Type(), value.Len())
		key, held := reflect.New(value.Type().Key()).Elem(), reflect.New(value.Type().Elem()).Elem()
		for entries := value.MapRange(); entries.Next(); {
			key.SetIterKey(entries)
			held.SetIterValue(entries)
			if element != nil {
				element(held)
			}
			fresh.SetMapIndex(key, held)
		}
		value.Set(fresh)
	}
}

func detachInterface(value reflect.Value) {
	if !value.IsNil() {
		value.Set(reflect.ValueOf(cloneUntyped(value.Interface())))
	}
}

// cloneUntyped copies what the decoder puts in an interface. All but objects and arrays are immutable.
func cloneUntyped(value any) any {
	switch value := value.(type) {
	case map[string]any:
		fresh := maps.Clone(value)
		for name, member := range value {
			switch member.(type) {
			case map[string]any, []any:
				fresh[name] = cloneUntyped(member)
			}
		}
		return fresh
	case []any:
		fresh := slices.Clone(value)
		for i, element := range value {
			fresh[i] = cloneUntyped(element)
		}
		return fresh
	}
	return value
}
