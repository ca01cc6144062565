// Package docs has no code. Its tests check the links and the flags in the repository's Markdown.
package docs
