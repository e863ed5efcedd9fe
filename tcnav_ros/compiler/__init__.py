"""Translates every `@kernel` of the package to C++, and builds them into one extension module.

`entries` finds the types that Python may call each kernel with. `statements`, `expressions` and `library`
translate it for those, `units` gathers the C++ of each module, and `build` compiles it. Nothing here is
imported at run time.
"""
