package plugintool

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"example.com/iopsgw/internal/atomicfile"
	"example.com/iopsgw/internal/signing"
	"example.com/iopsgw/plugins"
)

func inspect(path string) (wasm []byte, info plugins.Info, err error) {
	if wasm, err = readModule(path); err != nil {
		return nil, info, err
	}
	if info, err = plugins.Inspect(wasm); err != nil {
		return nil, info, fmt.Errorf("%s: %w", path, err)
	}
	return wasm, info, nil
}

// Inspect describes a module without running it.
func Inspect(out io.Writer, path string) error {
	_, info, err := inspect(path)
	if err != nil {
		return err
	}
	config, signer := "takes none", "nobody, or it was changed after signing"
	if info.Configurable {
		config = "takes one"
	}
	if info.Signer != nil {
		signer = signing.FormatPublicKey(info.Signer)
	}
	table := newTable(out)
	fmt.Fprintf(table, "sha256\t%s\nsize\t%d bytes\nhooks\t%s\n", info.Hash, info.Size, joined(info.Hooks))
	fmt.Fprintf(table, "config\t%s\nmemory\t%d KiB at start\nsigned by\t%s\n", config, info.MemoryKiB, signer)
	label := "imports"
	for _, name := range info.Imports {
		fmt.Fprintf(table, "%s\t%s\n", label, plain(name))
		label = ""
	}
	return table.Flush()
}

// ListBuiltins lists the modules inside the binary, with their hooks.
func ListBuiltins(out io.Writer) error {
	table := newTable(out)
	for _, name := range builtins() {
		_, info, err := inspect(builtinPrefix + name)
		if err != nil {
			return err
		}
		fmt.Fprintf(table, "%s%s\t%s\t%s\n", builtinPrefix, name, short(info.Hash), joined(info.Hooks))
	}
	return table.Flush()
}

// Keygen writes a new private key to a file that must not exist, and prints its public key.
func Keygen(out io.Writer, path string) error {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	text, err := signing.FormatPrivateKey(private)
	if err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists, and a key is never overwritten", path)
	} else if err != nil {
		return err
	}
	_, err = f.Write(text)
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	_, err = fmt.Fprintln(out, signing.FormatPublicKey(public))
	return err
}

// Sign writes the module with a signature to output, or else in its own place.
func Sign(out io.Writer, keyPath, module, output string) error {
	if output == "" {
		if output = module; strings.HasPrefix(module, builtinPrefix) {
			return fmt.Errorf("%s is inside the binary: name a file with --output", module)
		}
	}
	text, err := readFile(keyPath)
	if err != nil {
		return err
	}
	key, err := signing.ParsePrivateKey(text)
	if err != nil {
		return fmt.Errorf("%s: %w", keyPath, err)
	}
	mode := fs.FileMode(0o644)
	if old, err := os.Stat(output); err == nil {
		mode = old.Mode().Perm()
		if keyFile, err := os.Stat(keyPath); !old.Mode().IsRegular() || err == nil && os.SameFile(old, keyFile) {
			return fmt.Errorf("%s is not a module, and will not be overwritten", output)
		}
	}
	wasm, _, err := inspect(module)
	if err != nil {
		return err
	}
	if wasm, err = signing.Sign(wasm, key); err != nil {
		return err
	}
	if err := atomicfile.Write(output, wasm, mode); err != nil { // a gateway may be watching it
		return err
	}
	_, err = fmt.Fprintf(out, "signed %s with %s\n", plain(output), signing.FormatPublicKey(key.Public().(ed25519.PublicKey)))
	return err
}
