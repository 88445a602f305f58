package clone

import (
	"encoding/json"
	"math/big"
	"net"
	"reflect"
	"testing"
	"time"
)

type embedded struct{ Numbers []int }

type tree struct {
	embedded
	Name     *string
	Children []tree
	Next     *tree
	ByName   map[string][]string
	Pair     [2][]int
	Untyped  any
	Raw      json.RawMessage
	At       time.Time
	Empty    []int
	Absent   map[string]int
	hidden   []int
}

func decoded(t *testing.T) (value tree) {
	text := `{"Numbers":[1,2,3],"Name":"a","Children":[{"Numbers":[4]}],"Next":{"Next":{"Name":"b"}},"ByName":{"k":["v"]},
		"Pair":[[5],[6]],"Untyped":{"list":[{"n":7},null,[]]},"Raw":[8],"At":"2020-01-02T03:04:05Z","Empty":[]}`
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatal(err)
	}
	return value
}

func TestACopyIsEqualAndSharesNothing(t *testing.T) {
	original := decoded(t)
	copied := For[tree]()(original)
	if !reflect.DeepEqual(copied, original) {
		t.Fatalf("got %+v, want %+v", copied, original)
	}
	copied.Numbers[0] = 0
	*copied.Name = ""
	copied.Children[0].Numbers[0] = 0
	*copied.Next.Next.Name = ""
	copied.ByName["k"][0] = ""
	copied.ByName["new"] = nil
	copied.Pair[1][0] = 0
	copied.Untyped.(map[string]any)["list"].([]any)[0].(map[string]any)["n"] = 0
	copied.Raw[1] = '0'
	if !reflect.DeepEqual(original, decoded(t)) {
		t.Fatalf("the original became %+v", original)
	}
}

func TestCopiesDoNotShareSpareCapacity(t *testing.T) {
	original := make([]int, 0, 4)
	first := append(For[[]int]()(original), 1)
	_ = append(For[[]int]()(original), 2)
	if first[0] != 1 {
		t.Fatal("one copy's append overwrote another's")
	}
}

// promoted decodes itself through a method of its unexported embedded field.
type promoted struct{ *secretive }

type secretive struct{ state []byte }

func (s *secretive) UnmarshalJSON(text []byte) error {
	s.state = append(s.state, text...)
	return nil
}

func TestTypesThatDecodeThemselvesAreNotCopied(t *testing.T) {
	if For[[]*big.Int]() != nil || For[struct{ IP net.IP }]() != nil || For[map[string]promoted]() != nil {
		t.Fatal("a type that may hide references was given a copier")
	}
}
