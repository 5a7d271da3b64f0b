// Apidiff fails if code that was written for the old packages might not compile with the new.
//
//	apidiff OLD-DIR NEW-DIR PACKAGE...
package main

import (
	"errors"
	"fmt"
	"go/types"
	"os"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) < 3 {
		return errors.New("usage: apidiff OLD-DIR NEW-DIR PACKAGE...")
	}
	before, err := load(args[0], args[2:])
	if err != nil {
		return err
	}
	after, err := load(args[1], args[2:])
	if err != nil {
		return err
	}
	for i := range before {
		adoptMovedTypes(before[i], after[i])
	}
	var broken []error
	for i := range before {
		for _, change := range apidiff.Changes(before[i], after[i]).Changes {
			if !change.Compatible {
				broken = append(broken, fmt.Errorf("%s.%s", before[i].Name(), change.Message))
			}
		}
	}
	return errors.Join(broken...)
}

// load returns the packages in the order of their import paths.
func load(dir string, paths []string) ([]*types.Package, error) {
	loaded, err := packages.Load(&packages.Config{Dir: dir, Mode: packages.NeedName | packages.NeedTypes}, paths...)
	if err != nil {
		return nil, err
	}
	if packages.PrintErrors(loaded) > 0 || len(loaded) != len(paths) {
		return nil, fmt.Errorf("can't load the packages in %s", dir)
	}
	byPath := map[string]*types.Package{}
	for _, pkg := range loaded {
		byPath[pkg.PkgPath] = pkg.Types
	}
	all := make([]*types.Package, len(paths))
	for i, path := range paths {
		if all[i] = byPath[path]; all[i] == nil {
			return nil, fmt.Errorf("%s is not an import path in %s", path, dir)
		}
	}
	return all, nil
}

// adoptMovedTypes treats a type that went to another package, and left an alias
// behind, as if it had stayed. The library would reject it by its name alone;
// this way it compares the fields and methods.
func adoptMovedTypes(before, after *types.Package) {
	for _, name := range before.Scope().Names() {
		was, wasType := before.Scope().Lookup(name).(*types.TypeName)
		now, isType := after.Scope().Lookup(name).(*types.TypeName)
		if !wasType || !isType || was.IsAlias() || !now.IsAlias() {
			continue
		}
		if moved, ok := types.Unalias(now.Type()).(*types.Named); ok && moved.Obj().Pkg() != after && moved.Obj().Pkg() != nil {
			*moved.Obj() = *types.NewTypeName(now.Pos(), after, name, moved)
		}
	}
}
