package oncecache

import (
	"flag"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "record the exported names in testdata/exports.txt")

// exportsOf lists a file's exported names with their types or values, one to a line.
func exportsOf(file *ast.File) (lines []string) {
	add := func(name *ast.Ident, words ...string) {
		if name.IsExported() {
			lines = append(lines, strings.Join(words, " "))
		}
	}
	for _, declaration := range file.Decls {
		switch declaration := declaration.(type) {
		case *ast.FuncDecl:
			name := declaration.Name.Name + typeParameters(declaration.Type.TypeParams)
			if declaration.Recv != nil {
				receiver := types.ExprString(declaration.Recv.List[0].Type)
				if !token.IsExported(strings.TrimPrefix(receiver, "*")) {
					continue
				}
				name = "(" + receiver + ") " + name
			}
			add(declaration.Name, "func", name+strings.TrimPrefix(types.ExprString(declaration.Type), "func"))
		case *ast.GenDecl:
			for _, spec := range declaration.Specs {
				switch spec := spec.(type) {
				case *ast.ValueSpec:
					for i, name := range spec.Names {
						words := []string{declaration.Tok.String(), name.Name}
						if spec.Type != nil {
							words = append(words, types.ExprString(spec.Type))
						}
						if i < len(spec.Values) {
							words = append(words, "=", types.ExprString(spec.Values[i]))
						}
						add(name, words...)
					}
				case *ast.TypeSpec:
					name := spec.Name.Name + typeParameters(spec.TypeParams)
					structure, isStruct := spec.Type.(*ast.StructType)
					if !isStruct {
						add(spec.Name, "type", name, types.ExprString(spec.Type))
					} else if spec.Name.IsExported() {
						add(spec.Name, "type", name, "struct")
						for _, field := range structure.Fields.List {
							for _, member := range field.Names {
								add(member, "field", spec.Name.Name+"."+member.Name, types.ExprString(field.Type))
							}
						}
					}
				}
			}
		}
	}
	return lines
}

func typeParameters(list *ast.FieldList) string {
	if list == nil {
		return ""
	}
	return "[" + strings.Trim(strings.TrimPrefix(types.ExprString(&ast.FuncType{Params: list}), "func"), "()") + "]"
}

func TestTheExportedNamesAreTheRecordedOnes(t *testing.T) {
	const record = "testdata/exports.txt"
	var exported []string
	for _, path := range must(filepath.Glob("*.go")) {
		if !strings.HasSuffix(path, "_test.go") {
			exported = append(exported, exportsOf(must(parser.ParseFile(token.NewFileSet(), path, nil, 0)))...)
		}
	}
	slices.Sort(exported)
	if *update {
		is(t, os.WriteFile(record, []byte(strings.Join(exported, "\n")+"\n"), 0o644), nil)
	}
	recorded := strings.Split(strings.TrimSpace(string(must(os.ReadFile(record)))), "\n")
	for _, line := range recorded {
		if !slices.Contains(exported, line) {
			t.Errorf("removed or changed, which breaks users: %s", line)
		}
	}
	for _, line := range exported {
		if !slices.Contains(recorded, line) {
			t.Errorf("new; if users need it, record it with `go test -run Exported . -update`: %s", line)
		}
	}
}
