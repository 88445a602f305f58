package oncecache

import (
	"encoding/json"
	"math"
	"math/big"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/oncecache/oncecache/clients/go/internal/testbed"
)

func TestTheVectorsAsGoValues(t *testing.T) {
	var vectors struct {
		KeyOf, Refused, FingerprintOf []struct{ Name, JSON, Key, Fingerprint string }
		RefusedIntegers               []string
	}
	is(t, json.Unmarshal(must(os.ReadFile(filepath.Join(testbed.Root(), "test", "vectors", "keys.json"))), &vectors), nil)
	equal(t, len(vectors.KeyOf)*len(vectors.Refused)*len(vectors.FingerprintOf)*len(vectors.RefusedIntegers) > 0, true)
	for _, vector := range vectors.KeyOf {
		if key := must(KeyOf(must(decodeJSON[any]([]byte(vector.JSON))))); key != vector.Key {
			t.Errorf("%s: got %s", vector.Name, key)
		}
	}
	for _, vector := range vectors.FingerprintOf {
		equal(t, must(FingerprintOf(must(decodeJSON[[]any]([]byte(vector.JSON))))), vector.Fingerprint)
	}
	for _, vector := range vectors.Refused {
		is(t, errorOf(KeyOf(json.RawMessage(vector.JSON))), ErrInvalidArgument)
	}
	for _, digits := range vectors.RefusedIntegers {
		integer, _ := new(big.Int).SetString(digits, 10)
		is(t, errorOf(KeyOf(integer)), ErrInvalidArgument)
	}
}

func TestTheToolVectors(t *testing.T) {
	var vectors struct {
		FingerprintOfTools, RefusedTools []struct{ Name, JSON, Fingerprint string }
	}
	is(t, json.Unmarshal(must(os.ReadFile(filepath.Join(testbed.Root(), "test", "vectors", "keys.json"))), &vectors), nil)
	equal(t, len(vectors.FingerprintOfTools)*len(vectors.RefusedTools) > 0, true)
	forms := func(text string) []any { return []any{json.RawMessage(text), must(decodeJSON[any]([]byte(text)))} }
	for _, vector := range vectors.FingerprintOfTools {
		for _, tools := range forms(vector.JSON) {
			if got, err := FingerprintOfTools(tools); got != vector.Fingerprint {
				t.Errorf("%s as %T: got %q, %v", vector.Name, tools, got, err)
			}
		}
	}
	for _, vector := range vectors.RefusedTools {
		for _, tools := range forms(vector.JSON) {
			is(t, errorOf(FingerprintOfTools(tools)), ErrInvalidArgument)
		}
	}
}

func TestToolsAsGoValues(t *testing.T) {
	type tool struct {
		Name        string         `json:"name"`
		Description string         `json:"description"`
		InputSchema map[string]any `json:"inputSchema"`
	}
	want := must(FingerprintOf([]map[string]string{{"name": "<a>"}}))
	equal(t, must(FingerprintOfTools([]*tool{{Name: "<a>"}})), want)
	equal(t, must(FingerprintOfTools(json.RawMessage(` [ { "_meta" : "\ud83d" , "name" : "<a>" , "title" : null } ] `))), want)
	equal(t, must(FingerprintOfTools([]tool(nil))), must(FingerprintOf([]tool{})))
	for _, refused := range []any{
		nil, json.RawMessage(nil), []*tool{nil}, []tool{{Name: "\xff"}}, json.RawMessage(`[{"name":1}]`),
		json.RawMessage(`[{"Name":"a"}]`), json.RawMessage(`[{"name":"a","\ud83d":1}]`), json.RawMessage(`[{"name":"a","n":1e999}]`),
	} {
		is(t, errorOf(FingerprintOfTools(refused)), ErrInvalidArgument)
	}
}

func TestAStructHasTheKeyOfItsJSON(t *testing.T) {
	type paging struct {
		Limit uint8 `json:"limit"`
	}
	type query struct {
		paging
		Sequence  string    `json:"sequence"`
		Threshold float32   `json:"threshold"`
		Since     time.Time `json:"since"`
		Note      string    `json:"note,omitempty"`
		traceID   string    `json:"-"`
	}
	want := must(KeyOf(json.RawMessage(`{"threshold":0.7,"since":"1970-01-01T00:00:00Z","sequence":"\\ud83d<","limit":5}`)))
	value := query{paging{5}, `\ud83d<`, 0.7, time.Unix(0, 0).UTC(), "", "ignored"}
	equal(t, []string{must(KeyOf(value)), must(KeyOf(&value))}, []string{want, want})
}

func TestValuesThatJSONWouldMergeAreRefused(t *testing.T) {
	cycle := map[string]any{}
	cycle["self"] = cycle
	for _, refused := range []struct {
		mention string
		value   any
	}{
		{"NaN", math.NaN()},
		{"Inf", []float64{math.Inf(1)}},
		{"func", func() {}},
		{"2^53", int64(1) << 53},
		{"2^53", uint64(math.MaxUint64)},
		{"Unicode", []string{"\xff"}},
		{"Unicode", map[string]int{"\xff": 1}},
		{"Unicode", json.RawMessage("\"\xff\"")},
		{"Unicode", json.RawMessage(`"\ud83d\u0041"`)},
		{"sequence is unexported", []any{&struct{ sequence string }{"ACGT"}}},
		{"twice", json.RawMessage(`{"a":1,"\u0061":2}`)},
		{"deep", cycle},
	} {
		err := errorOf(KeyOf(refused.value))
		is(t, err, ErrInvalidArgument)
		if !strings.Contains(err.Error(), refused.mention) {
			t.Errorf("%q does not mention %q", err, refused.mention)
		}
	}
}
