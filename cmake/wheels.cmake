# For building on the ROS wheels. Include it after the generators are found, and before they run.

# The ROS wheels export Python message targets that name include folders which exist only on the machine
# that built them, and CMake refuses those. An ordinary ROS installation has none.
function(mend_wheel_targets)
  get_directory_property(targets IMPORTED_TARGETS)
  list(FILTER targets INCLUDE REGEX "__rosidl_generator_py$")
  foreach(target ${targets})
    get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
    if(folders)
      set(kept "")
      foreach(folder ${folders})
        if(EXISTS "${folder}" OR NOT IS_ABSOLUTE "${folder}")
          list(APPEND kept "${folder}")
        endif()
      endforeach()
      set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${kept}")
    endif()
  endforeach()

  # Ours would export numpy's include folder, which CMake refuses if the venv is inside the checkout.
  set(ours ${PROJECT_NAME}__rosidl_generator_py)
  if(TARGET ${ours})
    get_target_property(folders ${ours} INTERFACE_INCLUDE_DIRECTORIES)
    if(folders)
      list(TRANSFORM folders REPLACE "^(/.*)$" "$<BUILD_INTERFACE:\\1>")
      set_target_properties(${ours} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${folders}")
    endif()
  endif()
endfunction()

# The ROS wheels run Python nodes alone, and the messages' C++ bindings are half of the time to build them.
option(LEAVE_OUT_CPP_BINDINGS "Build the messages for Python and C only" OFF)
if(LEAVE_OUT_CPP_BINDINGS)
  list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "_cpp:")
endif()
