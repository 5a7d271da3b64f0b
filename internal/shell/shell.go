// Package shell reads as much of shell text as cachier needs: the program that it starts with, and the words that may be
// files. It runs nothing and is no full parser, so its answers are good guesses. On Windows the text is for cmd.exe.
package shell

import "strings"

// wordEnds are the characters that end a word of shell text.
const wordEnds = " \t\n;&|<>()"

// Operands returns the words of shell text, less those that > overwrites.
func Operands(text string) (words []string) {
	for text != "" {
		rest := strings.TrimLeft(text, wordEnds)
		overwritten := strings.Count(text[:len(text)-len(rest)], ">") == 1
		var word string
		if word, text = cutWord(rest); !overwritten {
			words = append(words, word)
		}
	}
	return words
}
