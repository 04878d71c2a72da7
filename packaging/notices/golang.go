package main

import (
	"bytes"
	"debug/buildinfo"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var (
	licenceName = regexp.MustCompile(`(?i)^(un)?(licen[cs]e|copying)([-_.][\w.-]*)?$`)
	otherName   = regexp.MustCompile(`(?i)^(notice|patents|copyright)(\.(txt|md))?$`)
	sourceName  = regexp.MustCompile(`\.(go|sh|py|ya?ml|json|toml)$`)
)

// module is a linked Go module, or Go itself.
type module struct {
	dir      string
	packages []string // their folders
}

// goNotices returns the notices of Go and of each module that the binary says it has, and the main module's folder.
func goNotices(binary string) (notices []notice, checkout string, err error) {
	built, err := buildinfo.ReadFile(binary)
	if err != nil {
		return nil, "", err
	}
	modules, checkout, err := linkedModules(built)
	if err != nil {
		return nil, "", err
	}
	var faults []error
	for _, dep := range built.Deps {
		if name := dep.Path + " " + dep.Version; modules[name] == nil {
			faults = append(faults, fmt.Errorf("the binary has %s, and this checkout does not", name))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(modules)) {
		found, err := modules[name].notices(name)
		notices, faults = append(notices, found...), append(faults, err)
	}
	return notices, checkout, errors.Join(faults...)
}

// linkedModules asks Go for the packages of the same build, since a folder deep in a module may have a licence of its own.
func linkedModules(built *buildinfo.BuildInfo) (modules map[string]*module, checkout string, err error) {
	list := exec.Command("go", "list", "-deps", "-buildvcs=false", "-json=Dir,Root,Module", built.Path)
	list.Env, list.Stderr = os.Environ(), os.Stderr
	for _, s := range built.Settings {
		if slices.Contains([]string{"GOOS", "GOARCH", "CGO_ENABLED"}, s.Key) {
			list.Env = append(list.Env, s.Key+"="+s.Value)
		}
	}
	out, err := list.Output()
	if err != nil {
		return nil, "", fmt.Errorf("%s: %w", list, err)
	}
	modules = map[string]*module{}
	for packages := json.NewDecoder(bytes.NewReader(out)); packages.More(); {
		var p struct {
			Dir, Root string
			Module    *struct {
				Path, Version, Dir string
				Main               bool
			}
		}
		if err := packages.Decode(&p); err != nil {
			return nil, "", err
		}
		name, dir := "The Go runtime and standard library, "+built.GoVersion, p.Root
		if p.Module != nil && p.Module.Main {
			checkout = p.Module.Dir
			continue
		} else if p.Module != nil {
			name, dir = p.Module.Path+" "+p.Module.Version, p.Module.Dir
		}
		if modules[name] == nil {
			modules[name] = &module{dir: dir}
		}
		modules[name].packages = append(modules[name].packages, p.Dir)
	}
	return modules, checkout, nil
}

// notices reads those in the packages' folders, and in the folders above them.
func (m *module) notices(name string) (notices []notice, err error) {
	reuse := filepath.Join(m.dir, "LICENSES") // where the REUSE convention has them, under any name
	folders := map[string]bool{m.dir: true, reuse: true}
	for _, dir := range m.packages {
		for ; strings.HasPrefix(dir, m.dir) && !folders[dir]; dir = filepath.Dir(dir) {
			folders[dir] = true
		}
	}
	licensed := false
	for _, dir := range slices.Sorted(maps.Keys(folders)) {
		files, _ := os.ReadDir(dir) // then it has no licence, which is reported below
		for _, f := range files {
			isLicence := dir == reuse || licenceName.MatchString(f.Name()) && !sourceName.MatchString(f.Name())
			if f.IsDir() || !isLicence && !otherName.MatchString(f.Name()) {
				continue
			}
			path := filepath.Join(dir, f.Name())
			text, err := os.ReadFile(path)
			if err != nil {
				return nil, err
			}
			licensed = licensed || isLicence && (dir == m.dir || dir == reuse) && len(bytes.TrimSpace(text)) > 0
			notices = append(notices, notice{fmt.Sprintf("%s (%s)", name, filepath.ToSlash(path[len(m.dir)+1:])), string(text)})
		}
	}
	if !licensed {
		return nil, fmt.Errorf("%s is linked, and has no licence file in %s", name, m.dir)
	}
	return notices, nil
}
