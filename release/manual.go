package main

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// We write the pages ourselves, because cobra/doc loses the names of flags' values, showing
// --dir="." for --dir DIR. It also reads the help text as Markdown, which it is not.

// writeManual puts a compressed page in dir for cmd, and for each command below it.
func writeManual(dir string, cmd *cobra.Command, date time.Time) error {
	var packed bytes.Buffer
	w, err := gzip.NewWriterLevel(&packed, gzip.BestCompression)
	if err != nil {
		return err
	}
	_, err = io.WriteString(w, manualPage(cmd, date))
	err = errors.Join(err, w.Close(), os.WriteFile(filepath.Join(dir, pageName(cmd)+".1.gz"), packed.Bytes(), 0o644))
	for _, sub := range subcommands(cmd) {
		err = errors.Join(err, writeManual(dir, sub, date))
	}
	return err
}

func pageName(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

func subcommands(cmd *cobra.Command) (listed []*cobra.Command) {
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			listed = append(listed, sub)
		}
	}
	return listed
}

// manualPage returns the text of cmd's --help, in roff.
func manualPage(cmd *cobra.Command, date time.Time) string {
	cmd.InitDefaultHelpFlag()
	cmd.InitDefaultVersionFlag()
	var p page
	p.macro(fmt.Sprintf(`TH %s 1 %s Hither "Hither Manual"`, strings.ToUpper(pageName(cmd)), date.Format(time.DateOnly)))
	// A flag or a URL must not be hyphenated.
	p.macro("nh")
	p.macro("ad l")
	p.macro("SH NAME")
	p.text(pageName(cmd) + " - " + cmd.Short)
	p.macro("SH SYNOPSIS")
	p.bold(cmd.CommandPath())
	p.text(strings.TrimSpace(strings.TrimPrefix(cmd.UseLine(), cmd.CommandPath())))
	p.macro("SH DESCRIPTION")
	p.paragraphs(cmp.Or(cmd.Long, cmd.Short+"."))
	if subs := subcommands(cmd); len(subs) > 0 {
		p.macro("SH COMMANDS")
		for _, sub := range subs {
			p.item(pageName(sub)+"(1)", sub.Short)
		}
	}
	p.macro("SH OPTIONS")
	p.flags(cmd.LocalFlags())
	p.flags(cmd.InheritedFlags())
	if cmd.Example != "" {
		p.macro("SH EXAMPLES")
		p.verbatim(cmd.Example)
	}
	if cmd.HasParent() {
		p.macro("SH SEE ALSO")
		p.bold(pageName(cmd.Parent()) + "(1)")
	}
	return p.String()
}

// A page is a document in roff's man macros. Its method macro takes roff, and the others take
// plain text.
type page struct{ strings.Builder }

// roffEscapes keeps roff from reading a character as a command, and from typesetting it in a
// form that a shell would not accept.
var roffEscapes = strings.NewReplacer(`\`, `\e`, `-`, `\-`, `'`, `\(aq`, `"`, `\(dq`, "`", `\(ga`, `^`, `\(ha`, `~`, `\(ti`, "\n.", "\n\\&.")

func (p *page) macro(call string) { p.WriteString("." + call + "\n") }

func (p *page) text(s string) { p.WriteString(roffEscapes.Replace("\n" + s)[1:] + "\n") }

func (p *page) bold(s string) { p.macro(`B "` + roffEscapes.Replace(s) + `"`) }

func (p *page) item(term, meaning string) {
	p.macro("TP")
	p.bold(term)
	p.text(meaning)
}

func (p *page) verbatim(s string) {
	p.macro("EX")
	p.text(s)
	p.macro("EE")
}

// paragraphs writes text that roff may reflow. A paragraph with an indented line, such as a
// table, is kept as it is.
func (p *page) paragraphs(s string) {
	for i, paragraph := range strings.Split(s, "\n\n") {
		if i > 0 {
			p.macro("PP")
		}
		if strings.Contains("\n"+paragraph, "\n ") {
			p.verbatim(paragraph)
		} else {
			p.text(paragraph)
		}
	}
}

// flags writes an item for each flag. It splits the two columns of pflag's usage text, because
// only pflag knows when to show a default.
func (p *page) flags(set *pflag.FlagSet) {
	for line := range strings.Lines(set.FlagUsages()) {
		flag, meaning, _ := strings.Cut(strings.TrimSpace(line), "  ")
		p.item(flag, strings.TrimSpace(meaning))
	}
}
