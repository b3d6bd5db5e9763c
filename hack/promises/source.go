package main

import (
	"fmt"
	"go/ast"
	"go/types"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

// notOurJSON matches packages whose JSON no user sees as ours: tools, tests and Kubernetes' own objects.
var notOurJSON = regexp.MustCompile(`/(hack|bench|test|testkit|api|controllers|kube)(/|$)`)

func brokenSource(released, current string) ([]string, error) {
	was, is, err := both(loadPackages, released, current)
	if err != nil {
		return nil, err
	}
	shown, err := namesInManual(released)
	if err != nil {
		return nil, err
	}
	return append(brokenNames(was, is, shown), brokenKeys(was, is)...), nil
}

func loadPackages(tree string) ([]*packages.Package, error) {
	const mode = packages.NeedName | packages.NeedImports | packages.NeedTypes | packages.NeedSyntax | packages.NeedTypesInfo
	loaded, err := packages.Load(&packages.Config{Dir: tree, Mode: mode}, "./...")
	if err == nil && (len(loaded) == 0 || packages.PrintErrors(loaded) > 0) {
		err = fmt.Errorf("the Go code in %s doesn't compile", tree)
	}
	return loaded, err
}

var (
	codeInManual = regexp.MustCompile("(?s)```go\n.*?```|`[^`\n]+`")
	exportedName = regexp.MustCompile(`\b[A-Z]\w*`)
)

// namesInManual returns the exported names that the manual writes as code.
func namesInManual(tree string) (map[string]bool, error) {
	pages, err := filepath.Glob(filepath.Join(tree, "docs", "*.md"))
	if err != nil {
		return nil, err
	}
	shown := map[string]bool{}
	for _, page := range append(pages, filepath.Join(tree, "README.md")) {
		text, err := os.ReadFile(page)
		if err != nil {
			return nil, err
		}
		for _, code := range codeInManual.FindAllString(string(text), -1) {
			for _, name := range exportedName.FindAllString(code, -1) {
				shown[name] = true
			}
		}
	}
	return shown, nil
}

// brokenNames takes a method or a field as shown if both it and its type are.
func brokenNames(was, is []*packages.Package, shown map[string]bool) (broken []string) {
	importable := func(loaded []*packages.Package) (module apidiff.Module) {
		for _, p := range loaded {
			if p.Name != "main" && len(p.Syntax) > 0 && !strings.Contains(p.PkgPath+"/", "/internal/") {
				module.Packages = append(module.Packages, p.Types)
			}
		}
		return module
	}
	for _, change := range apidiff.ModuleChanges(new(importable(was)), new(importable(is))).Changes {
		subject, _, _ := strings.Cut(change.Message, ":")
		hidden := slices.ContainsFunc(exportedName.FindAllString(subject, -1), func(name string) bool { return !shown[name] })
		if !change.Compatible && !hidden {
			broken = append(broken, change.Message)
		}
	}
	return broken
}

// object is the keys of a JSON object, each with the kind of its value.
type object map[string]string

// brokenKeys knows an object by its keys, since the type behind it may be renamed or moved at will.
func brokenKeys(was, is []*packages.Package) (broken []string) {
	current := objectsIn(is)
	for position, released := range objectsIn(was) {
		fewest := released.lackedBy(nil)
		for _, candidate := range current {
			if lacked := released.lackedBy(candidate); len(lacked) < len(fewest) {
				fewest = lacked
			}
		}
		if len(fewest) > 0 {
			broken = append(broken, fmt.Sprintf("the JSON object of %s has lost %s", position, strings.Join(fewest, ", ")))
		}
	}
	return broken
}

func (o object) lackedBy(other object) (lacked []string) {
	for _, key := range slices.Sorted(maps.Keys(o)) {
		if other[key] != o[key] {
			lacked = append(lacked, fmt.Sprintf("the %s %q", o[key], key))
		}
	}
	return lacked
}

// objectsIn returns every struct's keys, by its place in the source.
func objectsIn(loaded []*packages.Package) map[string]object {
	objects := map[string]object{}
	for _, p := range loaded {
		if notOurJSON.MatchString(p.PkgPath) {
			continue
		}
		for expression, typed := range p.TypesInfo.Types {
			if _, ok := expression.(*ast.StructType); ok {
				objects[p.Fset.Position(expression.Pos()).String()] = keysOf(typed.Type)
			}
		}
	}
	return objects
}

func keysOf(t types.Type) object {
	keys := object{}
	fields, ok := pointee(t).Underlying().(*types.Struct)
	for i := 0; ok && i < fields.NumFields(); i++ {
		name, _, _ := strings.Cut(reflect.StructTag(fields.Tag(i)).Get("json"), ",")
		switch field := fields.Field(i); {
		case name == "" && field.Embedded():
			embedded := keysOf(field.Type())
			maps.Copy(embedded, keys)
			keys = embedded
		case name != "" && name != "-":
			keys[name] = kindOf(field.Type())
		}
	}
	return keys
}

func pointee(t types.Type) types.Type {
	if pointer, ok := t.(*types.Pointer); ok {
		return pointer.Elem()
	}
	return t
}

func kindOf(t types.Type) string {
	switch t := pointee(t).Underlying().(type) {
	case *types.Basic:
		if t.Info()&types.IsNumeric != 0 {
			return "number"
		}
		return t.Name()
	case *types.Slice, *types.Array:
		return "list"
	default:
		return "value"
	}
}
