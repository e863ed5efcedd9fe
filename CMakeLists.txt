cmake_minimum_required(VERSION 3.21)
project(tcnav_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(Python3 REQUIRED COMPONENTS Interpreter)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

include(cmake/wheels.cmake)
file(GLOB interfaces RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES geometry_msgs std_msgs)
mend_wheel_targets()

# The generator has already declared the Python package, so the sources join it as plain files. They come
# second, so that our __init__.py replaces its empty one.
ament_get_python_install_dir(python_folder)
set(module_folder ${python_folder}/${PROJECT_NAME})
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${module_folder}
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE PATTERN "_built" EXCLUDE)
install(DIRECTORY msg/ DESTINATION ${module_folder}/formats/bags/msg)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

# It runs in every build, and compiles only what has changed.
set(KERNEL_CACHE ${CMAKE_CURRENT_BINARY_DIR}/kernel_objects CACHE PATH "The folder of the kernels' object files")
add_custom_target(${PROJECT_NAME}_kernels ALL
  COMMAND ${CMAKE_COMMAND} -E env "CXX=${CMAKE_CXX_COMPILER}" "CXXFLAGS=${CMAKE_CXX_FLAGS}"
    ${Python3_EXECUTABLE} -B -m ${PROJECT_NAME}.compiler --out ${CMAKE_CURRENT_BINARY_DIR}/_built --cache ${KERNEL_CACHE}
  WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR} COMMENT "Compiling the kernels" VERBATIM)
install(DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/_built/ DESTINATION ${module_folder}/_built)
# A user who cannot write to the folder would otherwise compile the bytecode at every start.
install(CODE "execute_process(COMMAND \"${Python3_EXECUTABLE}\" -m compileall -q
  \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${module_folder}\")")

function(install_executable name module)
  set(script ${CMAKE_CURRENT_BINARY_DIR}/executables/${name})
  configure_file(cmake/executable.py.in ${script} @ONLY
    FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  foreach(folder lib/${PROJECT_NAME} ${ARGN})
    install(PROGRAMS ${script} DESTINATION ${folder})
  endforeach()
endfunction()

set(nodes ${PROJECT_NAME}/nodes)
file(GLOB node_files CONFIGURE_DEPENDS ${nodes}/*_node.py ${nodes}/*_adapter.py ${nodes}/player.py)
foreach(file ${node_files})
  get_filename_component(node ${file} NAME_WE)
  install_executable(${node} ${PROJECT_NAME}.nodes.${node})
endforeach()
install_executable(tcnav ${PROJECT_NAME}.cli.main bin)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
