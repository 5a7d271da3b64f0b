package tracer

func (r *registers) stack() uint64 { return r.Rsp }
