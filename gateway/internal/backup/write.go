package backup

import (
	"archive/zip"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/lastgood"
)

// Site is what to back up. Files have the names that the config gives them.
type Site struct {
	Origin
	Config   string         // an absolute path
	StateDir string         // an absolute path, or ""
	Read     lastgood.Files // the config and the files that it has read
	Others   []string       // the files that it only names
}

// content is a file on its way into the archive.
type content struct {
	io.Reader
	modified time.Time
}

// Write packs a site, whose gateway may be running. It returns a warning for each file that it had to leave out.
func Write(ctx context.Context, w io.Writer, site Site) (warnings []string, err error) {
	m := site.layOut()
	others := map[string]string{}
	for _, name := range site.Others {
		others[m.Names[name]] = resolve(filepath.Dir(site.Config), name)
	}
	taken, err := takeSnapshot(ctx, site.StateDir, others)
	if err != nil {
		return nil, err
	}
	defer taken.close()
	files := taken.contents
	for name, f := range site.Read {
		files[m.Names[name]] = content{bytes.NewReader(f.Content), f.Modified}
	}
	if inState, ok := within(site.StateDir, site.Config); ok {
		delete(files, path.Join(stateFolder, inState))
	}
	maps.DeleteFunc(m.Names, func(_, entry string) bool { return files[entry].Reader == nil })
	return taken.warnings, m.write(ctx, w, files)
}

// layOut gives each of the config's files its entry.
func (s Site) layOut() manifest {
	dir := filepath.Dir(s.Config)
	m := manifest{Version: version, Origin: s.Origin, Config: path.Join(siteFolder, filepath.Base(s.Config)), Names: map[string]string{}}
	if below, ok := within(dir, s.StateDir); ok {
		m.StateDir = below
	} else if s.StateDir != "" {
		m.StateDir = stateFolder
	}
	var outside []string
	for _, name := range slices.Concat(slices.Collect(maps.Keys(s.Read)), s.Others) {
		file := resolve(dir, name)
		if below, ok := within(s.StateDir, file); ok && file != s.Config {
			m.Names[name] = path.Join(stateFolder, below)
		} else if below, ok := within(dir, file); ok {
			m.Names[name] = path.Join(siteFolder, below)
		} else {
			outside = append(outside, name)
		}
	}
	slices.Sort(outside)
	entries, used := map[string]string{}, slices.Collect(maps.Values(m.Names))
	for _, name := range outside {
		file := resolve(dir, name)
		for n := 1; entries[file] == ""; n++ {
			if entry := fmt.Sprintf("%s/%s/%d-%s", siteFolder, outsideFolder, n, filepath.Base(file)); !slices.Contains(used, entry) {
				entries[file], used = entry, append(used, entry)
			}
		}
		m.Names[name] = entries[file]
	}
	return m
}

func (m *manifest) write(ctx context.Context, w io.Writer, files map[string]content) error {
	archive := zip.NewWriter(w)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		e, err := add(ctx, archive, name, files[name])
		if err != nil {
			return err
		}
		m.Files = append(m.Files, e)
	}
	if err := m.check(); err != nil {
		return fmt.Errorf("the site cannot be backed up: %w", err)
	}
	text, err := json.MarshalIndent(m, "", "  ")
	if err != nil {
		return err
	}
	if _, err := add(ctx, archive, manifestName, content{bytes.NewReader(text), m.Made}); err != nil {
		return err
	}
	return archive.Close()
}

func add(ctx context.Context, archive *zip.Writer, name string, c content) (e entry, err error) {
	header := &zip.FileHeader{Name: name, Method: zip.Deflate, Modified: c.modified.UTC()}
	header.SetMode(0o600) // also once it is taken out
	w, err := archive.CreateHeader(header)
	if err != nil {
		return e, err
	}
	e = entry{Name: name, Modified: header.Modified}
	e.Size, e.SHA256, err = copyAndSum(ctx, w, c)
	return e, err
}

// copyAndSum gives up when ctx ends.
func copyAndSum(ctx context.Context, w io.Writer, r io.Reader) (size int64, sum string, err error) {
	const step = 4 << 20
	hash := sha256.New()
	for n := int64(step); n == step && err == nil; size += n {
		if n, err = 0, ctx.Err(); err == nil {
			n, err = io.Copy(io.MultiWriter(w, hash), io.LimitReader(r, step))
		}
	}
	return size, hex.EncodeToString(hash.Sum(nil)), err
}
