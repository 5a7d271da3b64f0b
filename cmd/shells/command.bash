
# cobra calls this when the bash-completion package isn't loaded, and its own
# version needs that package too. It sets words, cword and cur from the line
# up to the cursor, joining the pieces that bash has split at = and :.
__cachier_init_completion() {
    local rest=${COMP_LINE:0:COMP_POINT} piece
    words=() cword=0
    for piece in "${COMP_WORDS[@]:0:COMP_CWORD+1}"; do
        # cobra evaluates the words, and would carry out a redirection. Leave the line to bash.
        [[ $piece == *[\<\>]* && $piece != [\'\"]* ]] && return 1
        if [[ $rest == [[:space:]]* ]]; then
            cword=${#words[@]}
            rest=${rest#"${rest%%[![:space:]]*}"}
        fi
        words[cword]+=${rest:0:${#piece}}
        rest=${rest:${#piece}}
    done
    cur=${words[cword]}
}

# Past cachier's own flags, complete the command as if it stood alone.
__cachier_complete() {
    local line=${COMP_LINE:0:COMP_POINT} words start
    IFS=$' \t\n' read -r -a words <<<"$line"
    [[ $line == *[[:space:]] ]] && words+=("")
    if ! start=$("${words[0]}" __command-start "${words[@]:1}" 2>/dev/null); then
        __start_cachier "$@"
        return
    fi
    # bash also splits words at = and :, so count again in its own terms.
    local before offset=0 taken=
    printf -v before %s "${words[@]:0:start}"
    while ((offset < COMP_CWORD)) && ((${#taken} < ${#before})); do
        taken+=${COMP_WORDS[offset++]//[[:space:]]/}
    done
    if declare -F _command_offset >/dev/null; then
        _command_offset "$offset"
    elif ((offset == COMP_CWORD)) && [[ $2 != */* ]]; then
        # Without the bash-completion package, offer the names of commands. For any other word, bash offers files.
        IFS=$'\n' read -r -d '' -a COMPREPLY < <(compgen -c -- "$2")
    fi
}
complete -o default -F __cachier_complete cachier
