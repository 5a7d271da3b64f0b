# ninja goes by the time of a directory that is an input.
look='cat index' notices 'printf "rule list\n  command = ls pages >index\nbuild index: list pages\n" >build.ninja; mkdir pages; dated 2001 pages' \
	'ninja >/dev/null' 'sleep 0.1; touch pages/new'
