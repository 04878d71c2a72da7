package fuel

// Kinds of import and export.
const (
	kindFunction = 0
	kindGlobal   = 3
)

// extend appends an item to a section that is a vector. The count is kept padded
// to five bytes, so that it can be raised in place.
func (w *rewriter) extend(id byte, item []byte) {
	if w.out[id] == nil {
		w.out[id] = []byte{0x80, 0x80, 0x80, 0x80, 0}
	}
	s := w.out[id]
	count := (&reader{rest: s}).u32() + 1
	for i := range 5 {
		s[i] = s[i]&0x80 | byte(count>>(7*i))&0x7f
	}
	w.out[id] = append(s, item...)
}

// section reads one section and writes its counterpart.
func (w *rewriter) section(id byte, r *reader) {
	switch id {
	case startSection:
		w.export(StartExport, kindFunction, w.moved(r.u32()))
	case dataCountSection:
		w.out[id] = appendU32(nil, r.u32())
	default:
		index := 0
		r.each(func() {
			if index == maxItems {
				r.failf("more than %d items", maxItems)
			}
			mark := r.rest
			item := w.item(id, index, r)
			if item == nil {
				item = r.since(mark)
			}
			w.extend(id, item)
			index++
		})
	}
}

// item reads one item of a section. It returns what replaces it, or nil to keep it.
func (w *rewriter) item(id byte, index int, r *reader) []byte {
	switch id {
	case typeSection:
		r.refuse(featureOfType(r.peek()))
		r.expect(typeFunc)
		params, results := r.each(r.valueType), r.each(r.valueType)
		if max(params, results) > maxSignature {
			r.failf("a function has more than %d parameters or results", maxSignature)
		}
		w.types, w.widest = append(w.types, signature{params, results}), max(w.widest, params+results)
	case importSection:
		if module, name := r.sized(), r.sized(); r.byte() != kindFunction || string(module) == ImportModule {
			r.failf("%.60q from %.60q cannot be imported", name, module)
		}
		w.declare(r)
		w.imports++
	case functionSection:
		w.declare(r)
	case tableSection:
		mark := r.rest
		r.valueType()
		out := append([]byte(nil), r.since(mark)...)
		least, most := r.limits()
		if index >= maxTables || least > maxTableSize {
			r.failf("more than %d tables, or %d elements in one", maxTables, maxTableSize)
		}
		return appendU32(appendU32(append(out, 1), least), min(most, maxTableSize))
	case memorySection:
		if index > 0 {
			r.fail(errMemories)
		}
		r.limits()
	case globalSection:
		w.globals++
		mark := r.rest
		r.valueType()
		r.byte()
		return w.appendExpression(append([]byte(nil), r.since(mark)...), r)
	case exportSection:
		w.exports++
		name, kind, target := r.sized(), r.byte(), r.u32()
		if kind == kindFunction {
			target = w.moved(target)
		}
		return appendU32(append(appendSized(nil, name), kind), target)
	case elementSection:
		return w.element(r)
	case codeSection:
		return w.code(index, r)
	case dataSection:
		flags := r.u32()
		if flags == 2 {
			r.u32()
		}
		if flags != 1 {
			w.appendExpression(nil, r)
		}
		r.sized()
	}
	return nil
}

// declare reads the type of the next function.
func (w *rewriter) declare(r *reader) {
	if index := r.u32(); index < uint32(len(w.types)) {
		w.functions = append(w.functions, w.types[index])
	} else {
		r.failf("there is no type %d", index)
	}
}

func (w *rewriter) code(index int, r *reader) []byte {
	own := w.functions[w.imports:]
	if index >= len(own) {
		r.failf("function %d has no type", index)
		return nil
	}
	body := reader{rest: r.sized()}
	metered := w.body(&body, own[index].params)
	if body.err != nil {
		r.failf("function %d: %w", int(w.imports)+index, body.err)
	} else if w.weight > maxWeight {
		r.fail(errModuleWeight)
	}
	return appendSized(nil, metered)
}

func (w *rewriter) element(r *reader) []byte {
	const notActive, hasTable, hasExpressions = 1, 2, 4
	flags := r.u32()
	out := appendU32(nil, flags)
	if flags > notActive|hasTable|hasExpressions {
		r.failf("unknown kind of element segment %d", flags)
	}
	if flags&notActive == 0 {
		if flags&hasTable != 0 {
			out = appendU32(out, r.u32())
		}
		out = w.appendExpression(out, r)
	}
	if flags&(notActive|hasTable) != 0 {
		kind := r.byte()
		if kind != kindFunction && !isValueType(kind) {
			r.failf("unknown element type 0x%02x", kind)
		}
		out = append(out, kind)
	}
	var items []byte
	n := r.each(func() {
		if w.elements++; w.elements > maxItems { // each takes memory in every instance, outside its limit
			r.failf("more than %d elements", maxItems)
		}
		if flags&hasExpressions != 0 {
			items = w.appendExpression(items, r)
		} else {
			items = appendU32(items, w.moved(r.u32()))
		}
	})
	return append(appendU32(out, n), items...)
}

// appendExpression copies a constant expression: one instruction, then end.
func (w *rewriter) appendExpression(out []byte, r *reader) []byte {
	if in := r.instruction(); in.op == opRefFunc {
		out = appendU32(append(out, opRefFunc), w.moved(in.index))
	} else {
		out = append(out, in.raw...)
	}
	if next := r.peek(); next == opI32Const || next == opI64Const || next == opGlobalGet {
		r.fail(errExtendedConst)
	}
	r.expect(opEnd)
	return append(out, opEnd)
}
