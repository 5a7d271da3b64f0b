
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
    _command_offset "$offset"
}
complete -o default -F __cachier_complete cachier
